"""From a job that has ended to its result."""

import numpy as np

from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import BlockSpec
from dynsys.simulation.firings import EventLog
from dynsys.simulation.job import Job
from dynsys.simulation.trajectory import Trajectory

_SAVED_PARAMETER_SIZE = 10_000


def trajectory_of(job: Job) -> Trajectory:
    """What the job has recorded, with its settings."""
    plan, rows = job.space.plan, job.filled
    blocks = [part.block for part in plan.parts]
    seeds = [seed for block in blocks if isinstance(seed := block.parameters.get("seed"), int)]
    events, t_events, x_events = job.events.results() if job.events else (EventLog(), [], [])
    fired = {"events": sum(firings.t.size for firings in events.values())} if events else {}
    parameters = {
        "rtol": job.rtol,
        "max_step": job.max_step,
        "blocks": list(map(_settings, blocks)),
    }
    if started := job.space.clock.epoch - job.space.clock.age:
        parameters["started"] = started
    return Trajectory(
        job.absolute_times[:rows],
        {
            key: job.samples[:rows, plan.slices[key]].reshape(rows, *plan.shapes[key])
            for key in plan.recorded
        },
        job.status,
        job.absolute_time,
        {key: job.x[plan.slices[key]].reshape(shape) for key, shape in plan.states.items()},
        job.statistics | _message_count(job) | fired,
        parameters,
        next((block.agents for block in blocks if block.agents is not None), None),
        t_events,
        x_events,
        seeds[0] if len(seeds) == 1 else seeds or None,
        spec=job.memory.saved(job.t) if job.memory else None,
        events=events,
    )


def message_counters(plan: Plan) -> list[str]:
    """Sampled blocks that send messages count them in a state of that name."""
    return [names["messages"] for block, names in plan.sampled if "messages" in block.initial_state]


def _message_count(job: Job) -> dict[str, int]:
    plan = job.space.plan
    counters = message_counters(plan)
    return {"messages": int(job.x[plan.places(counters)].sum())} if counters else {}


def _settings(block: BlockSpec) -> dict[str, object]:
    """A block's name, numbers and modest arrays: a record of the settings, not of the model."""

    def wanted(value: object) -> bool:
        if isinstance(value, np.ndarray):
            return value.dtype.kind == "f" and value.size <= _SAVED_PARAMETER_SIZE
        return isinstance(value, int | float | str)

    return {
        "block": block.name,
        **{key: value for key, value in block.read_only_parameters().items() if wanted(value)},
        **{f"{term.state}_gain": term.gain for term in block.linear},
        **({"period": block.period} if block.period else {}),
        **{
            f"{key}_delay": np.unique(delay.seconds)
            for key, delay in block.delayed.items()
            if wanted(delay.seconds)
        },
    }
