"""Running a controller beside its baselines, in the same wind."""

import math
import warnings
from contextlib import nullcontext
from functools import cache

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import warn
from dynsys.progress import Interrupt, Progress
from windfarm.control.contract import ClosedLoop, Controller, Record, Request
from windfarm.control.policies import (
    TableController,
    greedy_controller,
    is_optimum_tabulated,
    optimal_controller,
)
from windfarm.plants.dynamic import greedy_travel, with_deadband

#: Turbines times periods in one piece of a run, which take about a second. Ctrl-C waits that long
#: for each baseline to catch up.
_PIECE = 2e6
_NARROWEST_DEADBAND = 0.01  # degrees; with none, a plant without variation would lose its vanes
_DEADBAND_TOLERANCE = 0.01  # degrees


def run_beside_baselines(
    request: Request, controller: Controller, times: Floats
) -> tuple[ClosedLoop, dict[str, Record]]:
    """The controller's loop, and the records of "achieved", "greedy", "optimal" and "table".

    After Ctrl-C, the baselines are run as far as the controller has come.
    """
    plant = request.plant
    own = ClosedLoop(plant, controller, times)
    is_going = True
    if not (controller.can_pause or controller.switches):
        is_going = own.advance(own.end, request.progress)
        times = own.record(own.time).t
    with Interrupt() if own.time else nullcontext():  # once there is a run to lose
        reference = request.for_policies(times[-1])
        loops = {"achieved": own, **_baselines(reference, controller, own, times)}
    baselines = list(dict.fromkeys(loop for loop in loops.values() if loop is not own))
    with (
        Interrupt() as interrupt,
        Progress("Simulating", own.end, show=request.progress) as bar,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Interrupted at")  # it would speak of one piece
        for end in _piece_ends(request, times):
            if is_going and (not interrupt.requested or not own.time):
                is_going = own.advance(end)
            reached = min(end, max(own.time, plant.dynamics["period"]))
            for loop in baselines:
                while not loop.advance(reached):
                    pass  # Ctrl-C has cut it short
            bar.update(reached)
            if reached < end:
                break
    if interrupt.requested and own.time < own.end:
        warn(f"Interrupted at {own.time / 3600:,.4g} h of {own.end / 3600:,.4g} h.", RuntimeWarning)
    return own, {name: loop.record(min(reached, own.time)) for name, loop in loops.items()}


def _baselines(
    request: Request, controller: Controller, own: ClosedLoop, times: Floats
) -> dict[str, ClosedLoop]:
    """Where two of them are the same, they share one run."""
    plant = request.plant
    loops = {"greedy": ClosedLoop(plant, greedy_controller(request), times), "table": own}
    if not controller.is_table:
        loops["table"] = ClosedLoop(plant, TableController(request), times)
    is_models = request.table is None and not plant.errors["direction_bias"]
    if is_models and is_optimum_tabulated(request):
        return loops | {"optimal": loops["table"]}
    return loops | {"optimal": ClosedLoop(plant, optimal_controller(request), times)}


def _piece_ends(request: Request, times: Floats) -> Floats:
    period = request.plant.dynamics["period"]
    pieces = max(math.ceil(times[-1] / period * request.plant.farm.turbines / _PIECE), 1)
    rows = np.unique(np.linspace(0, times.size - 1, pieces + 1)[1:].round().astype(int))
    return np.asarray(np.maximum(times[rows], period))


def greedy_with_travel(
    request: Request, travel: float, times: Floats
) -> tuple[float, Record] | None:
    """Greedy control with the narrower deadband at which it turns as many degrees, or the most.

    None if it cannot turn more than it does, or already turns as many, or after Ctrl-C.
    """
    from scipy import optimize

    plant, end = request.plant, times[-1]
    deadband = plant.errors["deadband"]

    @cache  # brentq asks again for both ends, and each answer takes a pass over the whole run
    def excess(trial: float) -> float:
        return greedy_travel(plant, end, trial) - travel

    if deadband <= _NARROWEST_DEADBAND or excess(deadband) >= 0:
        return None
    narrower = _NARROWEST_DEADBAND
    if excess(narrower) > 0:
        narrower = optimize.brentq(excess, narrower, deadband, xtol=_DEADBAND_TOLERANCE)
    policy = greedy_controller(request.for_policies(end))
    loop = ClosedLoop(with_deadband(plant, narrower), policy, times)
    return (narrower, loop.record(end)) if loop.advance(end, request.progress) else None
