"""Keeping an integrator from stepping over what a user's function of time does undeclared."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import NOT_FINITE, Workspace


def sample_spacing(plan: Plan, times: Floats, span: float) -> float:
    """The longest step that looks at such functions as often as the samples do, on average."""
    undeclared = any(part.block.may_jump for part in plan.parts)
    return span / (times.size - 1) if undeclared and times.size > 1 else np.inf


def dense_samples(times: Floats, step: float) -> Floats:
    """The sample times that lie closer to a neighbour than the longest step."""
    close = np.diff(times) < 0.99 * step
    return times.compress(np.append(close, False) | np.append(False, close))


def isolated_pulses(plan: Plan, times: Floats) -> Floats:
    """The sample times at which a function of the time alone stands out from both neighbours.

    Such a pulse may be shorter than any step. It makes the second differences alternate in sign.
    """
    sources = [op for op in plan.operations if op.role == "output" and not op.reads]
    names = tuple(key for op in sources if op.part.block.may_jump for key in op.writes)
    if not names or times.size < 3:
        return np.zeros(0)
    space, places, values = Workspace(plan), plan.places(names), []
    for t in times.tolist():
        if (status := space.run(names, t)) not in (0, NOT_FINITE):
            if isinstance(error := space.failure(names, status), KeyboardInterrupt):
                raise error
            return np.zeros(0)  # the run will meet this failure, and report it
        values.append(space.memory[places])
    samples = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    slopes = np.diff(samples, axis=0) / np.diff(times)[:, None]
    bends = np.diff(slopes, axis=0)
    rounding = 1e-9 * np.abs(samples).max(axis=0) / np.diff(times).min()
    signs = np.sign(bends) * (np.abs(bends) > rounding)
    opposite = signs[:-1] * signs[1:] < 0
    edge = np.abs(signs[[0, -1]]) > 0
    pulses = np.vstack([edge[:1], opposite]) & np.vstack([opposite, edge[1:]])
    return times[1:-1].compress(pulses.any(axis=1))
