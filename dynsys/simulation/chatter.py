"""Whether a run's steps are short because its derivative jumps, and which steps get it through.

Where the derivative points at its own jump from both sides, as in a sliding mode, only a step that
moves the state by less than the tolerance is accepted. Short fixed steps follow Filippov's solution
there, with an error of the step times the jump.
"""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Mask
from dynsys.errors import RunError
from dynsys.evaluation.differences import spectral_radius
from dynsys.simulation.job import Job
from dynsys.simulation.stiffness import StiffTerms
from dynsys.simulation.tableaus import STABLE, STAGES

#: Euler steps in which a jump is looked for. Crossing one takes an integrator about 30 steps.
_MARCH = 64
#: A step with a jump is halved so often, twice over. In the second round a smooth derivative's
#: change falls by 2⁻⁸, a square root's by 2⁻⁴, and a jump's not at all.
_HALVINGS, _ROUGH = 8, 2.0**-6
#: A jump explains short steps if it moves the state by this many tolerances in one.
_TELLING = 0.01
#: The state stays at a jump if a march of far shorter steps meets it this often.
_FLIPS = 3
#: A derivative that grows by this factor along the march, or as a step is halved, is blowing up.
_BLOW_UP = 10.0
#: Roundings of the time ahead, clear of the margin that evaluations keep from a stop.
_TICKS = (20, 21, 22)
#: A step should move a chattering entry by the first share of its size, and may by the second.
AIM, _LIMIT = 1e-5, 1e-2
#: The short steps may take about this many seconds, and there may always be so many.
_SECONDS, _FEWEST_STEPS = 1.0, 20_000
#: The most that step × rate may be, with a margin since the rate is only estimated.
_SAFE = 0.6 * STABLE


class Jump(NamedTuple):
    """By how much each entry's derivative jumps, and whether the state stays at the jump."""

    sizes: Floats
    slides: bool
    #: Whether the derivative is unbounded there, so that the solution ends.
    is_pole: bool


class _Sample(NamedTuple):
    t: float
    x: Floats
    slopes: Floats


def find_jump(job: Job, step: float) -> Jump | None:
    """The jump that lies within some steps of this length, if any."""
    weights = 1 / job.tolerance(job.x)

    def at(t: float, x: Floats) -> _Sample:
        return _Sample(t, x, job.space.rhs(t, x))

    def change(first: _Sample, second: _Sample) -> float:
        return float((np.abs(second.slopes - first.slopes) * weights).max())

    def march(start: _Sample, length: float) -> tuple[Floats, _Sample, _Sample]:
        """The change of the derivative in each step, and the ends of the step with the largest."""
        changes, here, ends = np.zeros(_MARCH), start, (start, start)
        for k in range(_MARCH):
            ahead = at(here.t + length, here.x + length * here.slopes)
            changes[k] = change(here, ahead)
            ends = (here, ahead) if changes[k] >= changes.max() else ends
            here = ahead
        return changes, *ends

    def halved(low: _Sample, high: _Sample) -> tuple[_Sample, _Sample]:
        for _ in range(_HALVINGS):
            middle = at((low.t + high.t) / 2, (low.x + high.x) / 2)
            low, high = (
                (low, middle) if change(low, middle) > change(middle, high) else (middle, high)
            )
        return low, high

    try:
        with np.errstate(all="ignore"):
            changes, *ends = march(at(job.t, job.x.copy()), step)
            earlier, later = np.split(changes, 2)
            grows = later[-4:].min() > _BLOW_UP * earlier.max()
            if grows or not changes.max() > 0:
                return None
            coarse = halved(*ends)
            fine = halved(*coarse)
            if not change(*fine) > _ROUGH * change(*coarse):
                return None
            is_pole = change(*fine) > _BLOW_UP * min(change(*ends), change(*coarse))
            close, *_ = march(fine[0], step / _MARCH)
    except RunError:  # Euler's steps are unstable, or have left the functions' domain
        return None
    slides = bool(np.count_nonzero(close > change(*fine) / 2) >= _FLIPS)
    return Jump(np.abs(coarse[1].slopes - coarse[0].slopes), slides, is_pole)


def limiting(sizes: Floats, job: Job, step: float) -> Mask:
    """Where jumps of these sizes in the derivative would keep the steps as short as this."""
    return np.asarray(step * sizes > _TELLING * job.tolerance(job.x))


def rounding_of_time(job: Job) -> Floats:
    """By how much the derivative jumps at each rounding of the absolute time, in a late run."""
    tick = np.spacing(abs(job.space.clock.epoch))
    try:
        slopes = [job.space.rhs(job.t + k * tick, job.x) for k in _TICKS]
    except RunError:
        return np.zeros(job.x.size)
    return np.asarray(np.abs(np.diff(slopes, axis=0)).min(axis=0))  # a real jump is in one only


def short_step(job: Job, jump: Jump) -> float:
    """A step that is short enough to follow the chatter closely, and long enough to finish soon."""
    most_steps = max(_SECONDS / (STAGES * job.evaluation_seconds), _FEWEST_STEPS)
    step = max(AIM / (jump.sizes / job.error_scales).max(), (job.end - job.t) / most_steps)
    # An entry that has only ever chattered, as a body does that friction holds, has no peak to use.
    longest = _LIMIT / (jump.sizes / job.typical_sizes).max()
    return stable_step(job, min(step, longest, job.end / _FEWEST_STEPS, job.max_step))


def stable_step(job: Job, step: float) -> float:
    """This step, or a shorter one if a fast mode would grow in it."""
    rate = _rate_beside_jump(job, step)
    if step * rate <= _SAFE:
        return float(step)
    terms = StiffTerms(job)
    terms.infer_for_fixed_steps(step)
    is_solved_for = rate <= 2 * terms.stiffness
    return float(step if is_solved_for else _SAFE / rate)


def _rate_beside_jump(job: Job, step: float) -> float:
    """The fastest rate of the smooth part: the least seen at some points a step from the jump."""
    x, rates = job.x, []
    try:
        for _ in range(3):
            move = step * job.space.rhs(job.t, x)
            # Euler's steps throw a stiff entry far off, to where its rate is another.
            x = x + move / max(np.abs(move / job.typical_sizes).max() / _LIMIT, 1.0)
            steps = job.tolerance(x)
            rates.append(spectral_radius(lambda y: job.space.rhs(job.t, y), x, steps))
    except RunError:
        pass
    return min(rates, default=0.0)


def chatter_text(job: Job, jump: Jump, step: float) -> str:
    """What to tell the user."""
    place = int(np.argmax(jump.sizes / job.tolerance(job.peaks)))
    # The derivative of a root changes the more, the longer the step.
    size = max(jump.sizes[place], (find_jump(job, step) or jump).sizes[place])
    return (
        f"The loop chatters at t = {job.when()}: the derivative of {job.entry_text(place)}, which "
        f"is at {job.x[place]:.4g}, keeps jumping by {size:.3g}, as in a sliding "
        f"mode, dry friction or a clamp. Wherever it does, the run goes on in fixed steps of "
        f"{step:.2g} s, which follow that state to about {step * size:.0e} and not to "
        "the tolerance; one that integrates it may drift by as much each second. Lower max_step "
        "for shorter ones. The samples of a signal that jumps with it do not give its mean; "
        "integrate that in a state. To avoid chatter, give a limit as bounds=, a switch as an "
        "Event with hysteresis, or smooth it with np.tanh."
    )
