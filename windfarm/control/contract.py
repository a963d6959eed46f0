"""The contract for a farm's controller, and the loop that runs any controller on the plant."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

import dynsys
from dynsys.arguments import Floats, Outage, listing
from dynsys.errors import InputError
from dynsys.evaluation.ordering import needed_for
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.simulation.checkpoint import (
    Checkpoint,
    checkpoint_at_end,
    checkpoint_at_start,
    with_checkpoint,
)
from schemes.learning.table import LookupTable
from schemes.seeking.scheme import Setting
from windfarm.plants.dynamic import DynamicPlant
from windfarm.site.farm import Farm
from windfarm.site.series import Moment, checked_outages
from windfarm.site.table import SetPointTable
from windfarm.wakes.model import Bounds

LinkFailures = Mapping[tuple[str | int, str | int], Outage]
TRAVEL_ERROR = -0.1  # by default; a real farm would not know its wakes' travel times exactly


def failures_by_position(farm: Farm, failures: LinkFailures) -> dict[tuple[int, int], Outage]:
    """The outage of each pair of turbines, checked."""

    def positions(pair: tuple[str | int, str | int]) -> tuple[int, int]:
        first, second = pair
        return farm.index(first), farm.index(second)

    return {**checked_outages(failures, positions, "outage")}


@dataclass
class Found:
    """What the model has been asked, kept so that each optimum is sought once."""

    optima: dict[Moment, Floats] = field(default_factory=dict)
    table: SetPointTable | None = None


@dataclass(frozen=True)
class Request:
    """The arguments of `simulate`, checked, from which a controller is built."""

    plant: DynamicPlant
    duration: float  # seconds
    bounds: Bounds | None
    travel_error: float
    link_failures: LinkFailures
    settings: Mapping[str, Setting]
    table: SetPointTable | None = None  # the user's
    learned: LookupTable | None = None  # from an earlier run
    progress: bool | None = None
    found: Found = field(default_factory=Found)

    def for_policies(self, duration: float) -> "Request":
        """The same without what was meant for a scheme."""
        return replace(
            self, duration=duration, travel_error=TRAVEL_ERROR, link_failures={}, settings={}
        )

    def refuse_settings(self, label: str) -> None:
        """For a controller that has no use for them."""
        self._refuse(list(self.settings), label)

    def refuse_links(self, label: str) -> None:
        """For a controller that takes settings, but knows no failing links or travel times."""
        self._refuse([], label)

    def _refuse(self, given: list[str], label: str) -> None:
        if self.link_failures:
            given.append("link_failures")
        if self.travel_error != TRAVEL_ERROR:
            given.append("travel_error")
        if given:
            raise InputError(
                f"{listing(given)} cannot be applied to '{label}'. Only a scheme that simulate "
                'builds takes settings, and only scheme="local" all of these; build a block with '
                "its own."
            )


class Summary(NamedTuple):
    """What a controller says of itself after a run."""

    set_points: Floats  # where it has ended, without any dither
    findings: Mapping[str, str]
    settings: Mapping[str, Setting]
    probes: int = 0  # of the steady model, before the run
    learned: LookupTable | None = None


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
    #: Whether a stretch may be run in pieces. Its summary then gets only the last of them.
    can_pause = False
    is_table = False  # whether its run also serves as that of the table, among the baselines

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

    def __init__(self, block: dynsys.System, name: str, *, can_pause: bool = False) -> None:
        self.block, self.name, self.label, self.can_pause = block, name, name, can_pause

    def enter(self, stretch: int) -> tuple[dynsys.System, Checkpoint | None]:
        return self.block, None

    def summary(self, run: dynsys.Trajectory) -> Summary:
        _, *own_blocks = run.parameters["blocks"]  # the first is the plant
        return Summary(run["u"][-1], findings={}, settings={"blocks": own_blocks})


class Record(NamedTuple):
    """A controller's run at the times asked for, up to where it ended."""

    t: Floats
    set_points: Floats
    watt_hours: Floats  # the farm's, so far
    travel: Floats  # of each actuator, so far


class ClosedLoop:
    """A controller on the plant from time zero, which can be advanced in step with others.

    The wind depends on the time alone, so each controller meets the same.
    """

    last: dynsys.Trajectory  # the latest piece

    def __init__(self, plant: DynamicPlant, controller: Controller, times: Floats) -> None:
        self.time = 0.0
        self.end: float = max(times[-1], plant.dynamics["period"])
        self._plant, self._controller, self._times = plant, controller, times
        self._stretch_ends = [*controller.switches, self.end]
        self._stretch = 0
        self._loop: dynsys.System | None = None  # that of the present stretch, once it has begun
        self._pieces: list[Record] = []

    def advance(self, until: float, progress: bool | None = False) -> bool:
        """Run to this time, or on to where the controller can pause. False after Ctrl-C."""
        while self.time < until:
            stretch_end = self._stretch_ends[self._stretch]
            end = min(until, stretch_end) if self._controller.can_pause else stretch_end
            self._run_to(end, progress)
            if self.last.status != "finished":
                return False
            if end == stretch_end:
                self._controller.leave(self._stretch, checkpoint_at_end(self._parts, self.last))
                self._stretch, self._loop = self._stretch + 1, None
        return True

    def _run_to(self, end: float, progress: bool | None) -> None:
        x0: InitialState | dynsys.Trajectory = self.last if self._pieces else None
        if self._loop is None:
            block, checkpoint = self._controller.enter(self._stretch)
            self._loop = dynsys.connect(self._plant, _fitted_to(self._plant, block), name="loop")
            self._parts = self._loop.spec.parts[len(self._plant.spec.parts) :]  # the controller's
            if self._pieces:
                checkpoint = checkpoint or checkpoint_at_start(self._parts)
                x0 = with_checkpoint(self.last, self._parts, checkpoint)
            else:
                x0 = _first_setting(self._plant, block)
        times = self._times[(self._times >= self.time) & (self._times < end)]
        run = self.last = dynsys.simulate(
            self._loop,
            (self.time, end),
            t_eval=np.append(times, end),
            x0=x0,
            method=self._controller.method,
            progress=progress,
        )
        self.time = end if run.status == "finished" else run.final_time
        set_points, watt_hours = run[self._controller.set_point_signal], run["energy"].sum(1) / 3600
        # Copies, since a view would keep all the run's signals in memory.
        self._pieces.append(Record(run.t, set_points.copy(), watt_hours, run["travel"].copy()))

    def record(self, until: float) -> Record:
        """Where two pieces meet, the later one counts."""
        whole = Record(*map(np.concatenate, zip(*self._pieces, strict=True)))
        is_latest = np.append(np.diff(whole.t) > 0, True)
        kept = is_latest & np.isin(whole.t, self._times) & (whole.t <= until)
        return Record(*(each[kept] for each in whole))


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
