"""From what a user gives as ``scheme=`` to a controller."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from dynsys.arguments import listing
from dynsys.blocks.diagram import SystemLike, connect
from dynsys.blocks.imported import is_control_system
from dynsys.blocks.system import System
from dynsys.errors import InputError
from schemes.seeking.base import Seeker
from schemes.seeking.scheme import Scheme
from windfarm.control.contract import BlockController, Controller, Request
from windfarm.control.learned import LearnedController
from windfarm.control.local import LocalController
from windfarm.control.policies import TableController, greedy_controller, optimal_controller
from windfarm.control.thesis import THESIS_LAWS, Law, SeekingController, thesis_controller

ControllerLike = Literal["local", "learned", "table", "greedy", "optimal"] | Law | SystemLike

#: Those that are built for the farm at hand.
CONTROLLERS: dict[str, Callable[[Request], Controller]] = {
    "local": LocalController,
    "learned": LearnedController,
    **{name: partial(thesis_controller, law=name) for name in THESIS_LAWS},
    "table": TableController,
    "greedy": greedy_controller,
    "optimal": optimal_controller,
}


def controller_for(given: ControllerLike, request: Request) -> Controller:
    """A name is looked up, a seeking law's class is tuned, and a block runs as it is."""
    if isinstance(given, str) and given in CONTROLLERS:
        return CONTROLLERS[given](request)
    if isinstance(given, type) and issubclass(given, Seeker):
        return thesis_controller(request, given)
    if is_control_system(given):
        given = connect(given, name="controller")
    if not isinstance(given, System):
        raise InputError(
            f"scheme must be one of {listing(map(repr, CONTROLLERS))}, a seeking law's class, or "
            f"a block that outputs u; got {given!r:.60}."
        )
    request.refuse_settings(given.name)
    if isinstance(given, Scheme):
        return SeekingController(given, given.name, request.plant.farm.names)
    return BlockController(given, given.name)
