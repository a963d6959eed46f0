"""Keeping an integrator from stepping over what a user's function of time does undeclared.

A function of the time alone is evaluated at every sample beforehand, which shows where it needs
short steps. Any other is looked at by steps no longer than the spacing of the samples.
"""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.evaluation.clock import Clock
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import NOT_FINITE, Workspace

_SHARP = 3  # samples; a function that bends one way for no longer may jump there


class Caution(NamedTuple):
    """The longest step, the sample times to stop at, and the signals that may jump at those."""

    max_step: float
    stops: Floats
    signals: tuple[str, ...]


def caution_for(plan: Plan, times: Floats, clock: Clock, span: float) -> Caution:
    """What the undeclared functions of time ask of a run with these samples."""
    undeclared = [op for op in plan.operations if op.part.block.may_jump and op.role != "initial"]
    if not undeclared or times.size < 2:
        return Caution(np.inf, np.zeros(0), ())
    names = tuple(
        key for op in undeclared if op.role == "output" and not op.reads for key in op.writes
    )
    samples = _evaluated(plan, names, times, clock) if names and times.size > 2 else None
    step, stops = (np.inf, np.zeros(0)) if samples is None else _features(times, samples)
    if samples is None or any(op.writes[0] not in names for op in undeclared):
        spacing = span / (times.size - 1)
        close = np.diff(times) < 0.99 * spacing
        dense = times.compress(np.append(close, False) | np.append(False, close))
        step, stops = min(step, spacing), np.append(stops, dense)
    return Caution(step, stops, names)


def _evaluated(plan: Plan, names: tuple[str, ...], times: Floats, clock: Clock) -> Floats | None:
    """The signals at these times; None after a failure, which the run will meet and report."""
    space = Workspace(plan, age=clock.age - clock.epoch)  # its elapsed times are absolute ones
    places, values = plan.places(names), []
    for t in times.tolist():
        if (status := space.run(names, t)) not in (0, NOT_FINITE):
            if isinstance(error := space.failure(names, status), KeyboardInterrupt):
                raise error
            return None
        values.append(space.memory[places])
    return np.asarray(np.nan_to_num(values, posinf=0.0, neginf=0.0))


def _features(times: Floats, samples: Floats) -> tuple[float, Floats]:
    """Any pulse bends one way and then the other. Stop at sharp bends, and step within the rest."""
    gaps = np.diff(times)[:, None]
    bends = np.diff(np.diff(samples, axis=0) / gaps, axis=0)
    rounding = 1e-13 * np.abs(samples).max(axis=0) / np.minimum(gaps[:-1], gaps[1:])
    step, sharp = np.inf, np.zeros(len(bends), bool)
    for signs in np.where(np.abs(bends) > rounding, np.sign(bends), 0.0).T:
        starts = np.flatnonzero(np.diff(signs, prepend=np.nan))
        ends = np.append(starts[1:], signs.size)
        bent, short = signs[starts] != 0, ends - starts <= _SHARP
        sharp |= np.repeat(bent & short, ends - starts)
        step = min(step, (times[ends] - times[starts])[bent & ~short].min(initial=np.inf) / 2)
    return float(step), times[1:-1].compress(sharp)
