"""Steps of the sampled scheme on a dynamic plant, by a simulation of the closed loop."""

from dataclasses import replace

import numpy as np

from dynsys.blocks.diagram import Diagram
from dynsys.errors import RunError
from dynsys.evaluation.workspace import InitialState
from dynsys.simulation.run import simulate
from dynsys.simulation.trajectory import Trajectory
from schemes.seeking.sampled_step import EARLY


def run_loop(
    loop: Diagram,
    hold: float,
    empty: Trajectory,
    step_time: float,
    steps: int,
    x0: InitialState | Trajectory,
    progress: bool | None,
) -> Trajectory:
    """Make some steps after the result ``empty`` of a trial that has made none.

    Each input is held for ``hold`` seconds, and a step takes ``step_time`` of the result's time.
    """
    first = round(empty.final_time / step_time)
    ticks = 2 * first + np.arange(1, 2 * steps + 1)
    span = 2 * first * hold, ticks[-1] * hold
    if isinstance(x0, Trajectory):
        states = {key: value for key, value in x0.final_state.items() if key not in ("theta", "y")}
        x0 = replace(x0, final_state=states, final_time=span[0])
    times = np.append((ticks - EARLY) * hold, span[1])
    try:
        run = simulate(loop, span, t_eval=times, x0=x0, method="compiled", progress=progress)
    except RunError as error:
        error.result = _in_steps(error.result, empty, step_time)
        raise
    return _in_steps(run, empty, step_time)


def _in_steps(run: Trajectory, empty: Trajectory, step_time: float) -> Trajectory:
    """A row for each whole step, from the two samples that it has in the simulation."""
    steps = max(run.t.size - 1, 0) // 2
    values = {key: run[key][: 2 * steps : 2] for key in ("theta", "y")}
    values["u"] = run["u"][1 : 2 * steps : 2].reshape(values["theta"].shape)
    values["z"] = run["z"][: 2 * steps : 2].reshape(values["y"].shape)
    final = {key: run[key][2 * steps] for key in ("theta", "y")} if steps else empty.final_state
    finished = run.status == "finished"
    return replace(
        empty,
        t=empty.final_time + step_time * np.arange(steps),
        _values=values,
        status=run.status,
        final_time=empty.final_time + step_time * steps,
        final_state={**final, **(run.final_state if finished else {})},
        statistics={**empty.statistics, "steps": steps, "evaluations": 2 * steps},
        spec=run.spec if finished else None,
    )
