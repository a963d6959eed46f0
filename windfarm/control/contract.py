"""The contract for a farm's controller, and the loop that runs any controller on the plant."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import dynsys
from dynsys.arguments import Floats, Outage, listing
from dynsys.errors import InputError
from dynsys.evaluation.ordering import needed_for
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.progress import Progress
from dynsys.simulation.checkpoint import (
    Checkpoint,
    checkpoint_at_end,
    checkpoint_at_start,
    with_checkpoint,
)
from schemes.seeking.scheme import Setting
from windfarm.plants.dynamic import DynamicPlant
from windfarm.site.farm import Farm
from windfarm.site.series import Moment, checked_outages
from windfarm.wakes.model import Bounds

LinkFailures = Mapping[tuple[str | int, str | int], Outage]
TRAVEL_ERROR = -0.1  # by default; a real farm would not know its wakes' travel times exactly


def failures_by_position(farm: Farm, failures: LinkFailures) -> dict[tuple[int, int], Outage]:
    """The outage of each pair of turbines, checked."""

    def positions(pair: tuple[str | int, str | int]) -> tuple[int, int]:
        first, second = pair
        return farm.index(first), farm.index(second)

    return {**checked_outages(failures, positions, "outage")}


@dataclass(frozen=True)
class Request:
    """The arguments of `simulate`, checked, from which a controller is built."""

    plant: DynamicPlant
    duration: float  # seconds
    bounds: Bounds | None
    travel_error: float
    link_failures: LinkFailures
    settings: Mapping[str, Setting]
    #: The optimal command in each of the plant's conditions, kept so that each is sought once.
    optima: dict[Moment, Floats] = field(default_factory=dict)

    def for_policies(self, duration: float) -> "Request":
        """The same plant, bounds and optima, without what was meant for a scheme."""
        return Request(self.plant, duration, self.bounds, TRAVEL_ERROR, {}, {}, self.optima)

    def refuse_settings(self, label: str) -> None:
        """For a controller that has no use for them."""
        given = list(self.settings)
        if self.link_failures:
            given.append("link_failures")
        if self.travel_error != TRAVEL_ERROR:
            given.append("travel_error")
        if given:
            raise InputError(
                f"{listing(given)} cannot be applied to '{label}'. Only a scheme that simulate "
                'builds takes settings, such as scheme="local"; build a block with its own.'
            )


class Summary(NamedTuple):
    """What a controller says of itself after a run."""

    set_points: Floats  # where it has ended, without any dither
    findings: Mapping[str, str]
    settings: Mapping[str, Setting]
    probes: int = 0  # of the steady model, before the run


class Controller(ABC):
    """Drives a `DynamicPlant` through a block, or through one block for each stretch of time.

    1. A block provides ``u``, as a state or an output with an entry for each turbine.
    2. Each of its inputs is named for a state or an output of the plant. It reads nothing else.
    3. The blocks of one controller have the same states, since one continues the other's run.
    """

    name: str  # as ``scheme=`` takes it, and as a result keeps it
    label: str  # for tables and figures
    #: The signal that holds the set-points, which is another than ``u`` if that has a dither.
    set_point_signal = "u"
    method = "compiled"  # of `dynsys.simulate`
    #: The times at which one stretch ends and the next begins.
    switches: Sequence[float] = ()

    @abstractmethod
    def enter(self, stretch: int) -> tuple[dynsys.System, Checkpoint | None]:
        """The block for a stretch, and where it goes on from if not from its start."""

    def leave(self, stretch: int, checkpoint: Checkpoint) -> None:  # noqa: B027
        """Take note of where its block was when a stretch ended."""

    @abstractmethod
    def summary(self, run: dynsys.Trajectory) -> Summary:
        """Judge the run of the last stretch."""


class BlockController(Controller):
    """One block for the whole run, of which nothing more is known."""

    def __init__(self, block: dynsys.System, name: str) -> None:
        self.block, self.name, self.label = block, name, name

    def enter(self, stretch: int) -> tuple[dynsys.System, None]:
        return self.block, None

    def summary(self, run: dynsys.Trajectory) -> Summary:
        _, *own_blocks = run.parameters["blocks"]  # the first is the plant
        return Summary(run["u"][-1], findings={}, settings={"blocks": own_blocks})


class ClosedLoop(NamedTuple):
    """A controller's run at the times asked for, up to where it ended."""

    t: Floats
    set_points: Floats
    watt_hours: Floats  # the farm's, so far
    travel: Floats  # of each actuator, at the end
    last: dynsys.Trajectory  # of the last stretch


def close_loop(
    plant: DynamicPlant, controller: Controller, times: Floats, progress: bool | None
) -> ClosedLoop:
    """Run from time zero. The gusts depend on the time alone, so each controller meets the same."""
    duration = max(times[-1], plant.dynamics["period"])
    signals = (controller.set_point_signal, "energy", "travel")
    pieces: dict[str, list[Floats]] = {key: [] for key in ("t", *signals)}
    for run, end in _stretches(plant, controller, times, duration, progress):
        wanted = np.isin(run.t, times)
        if end < duration:  # the next stretch records its own start
            wanted &= run.t < end
        pieces["t"].append(run.t[wanted])
        for key in signals:
            pieces[key].append(run[key][wanted])
    t, set_points, joules, travel = map(np.concatenate, pieces.values())
    return ClosedLoop(t, set_points, joules.sum(axis=1) / 3600, travel[-1], run)


def _stretches(
    plant: DynamicPlant, controller: Controller, times: Floats, duration: float, show: bool | None
) -> Iterator[tuple[dynsys.Trajectory, float]]:
    """The run of each stretch, with the time at which it was to end."""
    previous = None
    # Only the outermost bar is shown, and a single run moves its own more often.
    bar = Progress("Simulating", duration, show=show)
    with bar if controller.switches else nullcontext():
        for stretch, (start, end) in enumerate(pairwise([0.0, *controller.switches, duration])):
            block, checkpoint = controller.enter(stretch)
            loop = dynsys.connect(plant, _fitted_to(plant, block), name="loop")
            parts = loop.spec.parts[len(plant.spec.parts) :]  # the controller's
            x0: InitialState | dynsys.Trajectory
            if previous is None:
                x0 = _first_setting(plant, block)
            else:
                x0 = with_checkpoint(previous, parts, checkpoint or checkpoint_at_start(parts))
            previous = dynsys.simulate(
                loop,
                (start, end),
                t_eval=np.append(times[(times >= start) & (times < end)], end),
                x0=x0,
                method=controller.method,
                progress=show,
            )
            controller.leave(stretch, checkpoint_at_end(parts, previous))
            bar.update(previous.final_time)
            yield previous, end
            if previous.status != "finished":
                return


def _first_setting(plant: DynamicPlant, block: dynsys.System) -> dict[str, Floats]:
    """The actuators start at the first command; but greedy if that depends on what they cause.

    A delayed input does not count, since a run takes its past to be zero in that case.
    """
    at_once = [each for each in Plan(block.spec).start_order() if each.role != "look up"]
    needed = needed_for(["u"], at_once)
    if any(key in block.inputs for operation in needed for key in operation.reads):
        return {"setting": greedy_command(plant)}
    return {}


def greedy_command(plant: DynamicPlant) -> Floats:
    """For every turbine, in any wind."""
    return np.full(plant.farm.turbines, plant.at(0.0).wakes.control.greedy)


def _fitted_to(plant: DynamicPlant, block: dynsys.System) -> dynsys.System:
    """Check a block against the contract, and rename what of its own has a name of the plant's."""
    provided, needed = block.spec.provided, plant.inputs["u"]
    if "u" not in provided:
        raise InputError(
            f"A farm's controller must output the set-points 'u', but '{block.name}' outputs "
            f"{listing(block.outputs) or 'nothing'}. Name one so with renamed(), or label a "
            "python-control system's outputs u[0], u[1], ...."
        )
    if provided["u"] != needed:
        raise InputError(
            f"'u' of '{block.name}' has shape {provided['u']}, but the farm needs {needed}: a "
            "set-point for each turbine."
        )
    readable = [key for key in (*plant.outputs, *plant.states) if not key.startswith("_")]
    if unknown := [key for key in block.inputs if key not in readable]:
        raise InputError(
            f"'{block.name}' reads {listing(unknown)}, but the plant offers {listing(readable)}. "
            "Match the names with renamed(), or connect() a Signal to the controller."
        )
    clashing = {key: f"controller.{key}" for key in readable if key in provided}
    return block.renamed(clashing) if clashing else block
