"""The choices behind the general solver: the wake, the control and the air."""

from typing import NamedTuple, TypedDict

import numpy as np

from dynsys.arguments import Floats, as_number
from dynsys.errors import InputError
from windfarm.site.geometry import FarmSpec
from windfarm.site.series import MAX_TURBULENCE
from windfarm.wakes.gaussian import GAUSSIAN
from windfarm.wakes.model import INDUCTION, YAW, Control, ControlName
from windfarm.wakes.pairs import Finder, Layout, Pairs, finder_for, pairs_of
from windfarm.wakes.park import PARK, WAKE_EXPANSION
from windfarm.wakes.rotors import Rotors, greedy_induction, rotors_of
from windfarm.wakes.solver import Flow, Kernels, kernels_for
from windfarm.wakes.wake import BUILT_IN, Wake

TURBULENCE = 0.06  # typical offshore, and FLORIS's default


class PhysicsArguments(TypedDict):
    """The arguments of a plant that make its `Physics`."""

    wake: str | Wake
    control: ControlName
    turbulence: float
    wake_expansion: float | None
    air_density: float


class Physics(NamedTuple):
    """Those arguments, checked, for one farm."""

    farm: FarmSpec
    wake: Wake
    arguments: PhysicsArguments

    @property
    def control(self) -> Control:
        """A real turbine cannot pass its curve, so its greedy induction lies on a bound."""
        if self.arguments["control"] == "yaw":
            return YAW
        if not self.farm.turbines:
            return INDUCTION
        greedy = greedy_induction(self.farm)
        least = min(INDUCTION.bounds[0], greedy)
        return INDUCTION._replace(greedy=greedy, bounds=(least, greedy), starts=(greedy, least))

    @property
    def kernels(self) -> Kernels:
        """Those of the wake model."""
        return kernels_for(self.wake.deficit)

    @property
    def finder(self) -> Finder:
        """That of the wake model."""
        return finder_for(self.wake.footprint)

    @property
    def layout(self) -> Layout:
        """The farm, as the finder reads it."""
        expansion = self.arguments["wake_expansion"] or 0.0
        return Layout(np.array(self.farm.offsets, order="C"), self.farm.radius.copy(), expansion)

    @property
    def rotors(self) -> Rotors:
        """The turbines, as kernels read them."""
        return rotors_of(self.farm, self.arguments["air_density"])

    def pairs(self, direction: float, ambient: float, points: Floats | None = None) -> Pairs:
        """The wakes at the rotors, or at points given as rows east and north."""
        offsets = None if points is None else points - self.farm.centre
        return pairs_of(self.layout, self.finder, float(direction), float(ambient), offsets)

    def flow(self, direction: float) -> Flow:
        """The farm's wakes for wind from one direction."""
        ambient = self.arguments["turbulence"]
        return Flow(self.pairs(direction, ambient), self.rotors, ambient)


def checked_physics(
    farm: FarmSpec,
    wake: str | Wake | None,
    control: ControlName,
    turbulence: float,
    wake_expansion: float | None,
    air_density: float,
) -> Physics:
    """Without a wake, yaw gets the Gaussian one, and induction Park's."""
    if control not in ("induction", "yaw"):
        raise InputError(f'control must be "induction" or "yaw", got {control!r:.60}.')
    if wake is None:
        wake = "gaussian" if control == "yaw" else "park"
    elif not isinstance(wake, Wake):
        wake = str(wake).casefold()
        if wake not in BUILT_IN:
            raise InputError(f'wake must be "park", "gaussian" or a Wake, got {wake!r:.60}.')
    if wake == "park":
        given = WAKE_EXPANSION if wake_expansion is None else wake_expansion
        wake_expansion = as_number(given, "wake_expansion", sign="non-negative")
        model = PARK
    elif wake_expansion is not None:
        raise InputError("wake_expansion belongs to the Park wake; leave it out.")
    else:
        model = wake if isinstance(wake, Wake) else GAUSSIAN
    if control == "yaw" and not model.steers:
        raise InputError(
            f"The {model.name} wake knows no yaw. Use the Gaussian wake: --wake gaussian "
            '(wake="gaussian" in Python).'
        )
    turbulence = as_number(turbulence, "turbulence", sign="non-negative")
    if turbulence > MAX_TURBULENCE:
        raise InputError(
            f"turbulence is a fraction such as 0.06, of at most {MAX_TURBULENCE:g}; got "
            f"{turbulence:g}."
        )
    arguments = PhysicsArguments(
        wake_expansion=wake_expansion,
        air_density=as_number(air_density, "air_density", sign="positive"),
        wake=wake,
        control=control,
        turbulence=turbulence,
    )
    return Physics(farm, model, arguments)
