"""What to tell the user of a run that is slow and has no remedy."""

from typing import NamedTuple

from dynsys.errors import RunError
from dynsys.simulation import chatter
from dynsys.simulation.jacobians import DENSE_STATES
from dynsys.simulation.job import Job

STIFF_SOLVERS = ("BDF", "Radau", "LSODA")
#: Steps that have shrunk by this factor have collapsed.
COLLAPSE = 100.0
#: A run is reported beyond this many seconds to go: if the cause is known, and if it is not.
SLOW, _VERY_SLOW = 30.0, 600.0
#: Events whose rate has risen by this factor are such a cause.
_QUICKENING = 10.0
#: With so many steps or seconds to go, a run is reported in any case.
_MANY_STEPS, _HOUR = 1e8, 3600.0
#: With so many steps to go, it is ended if ever faster events make them.
_ENDLESS = 1e9
#: A fast mode is the cause if it rules out steps this many times as long.
_WORTHWHILE = 4.0
#: The error estimate that one fixed step may have, relative to its state.
STEP_ERROR = 1e-3

_JUMPS = (
    "The derivative jumps again and again, as in a relay, and each jump is located. Smooth the "
    "switch with np.tanh, or give it hysteresis as an Event."
)
_FAST_MODE = (
    "The loop has a very fast mode, which a stiff solver does not pass over either: that cannot "
    "skip an oscillation, or a derivative that keeps jumping. Smooth any switch with np.tanh."
)


class Pace(NamedTuple):
    """How a run has got on since the last review."""

    #: The mean step, and the longest such mean so far.
    step: float
    longest_step: float
    #: The mean time from one stop to the next, of any kind; and whether events make many of them.
    between_stops: float
    has_many_events: bool
    steps_left: float
    seconds_left: float

    @property
    def has_collapsed(self) -> bool:
        """Whether the steps are far shorter than they were."""
        return COLLAPSE * self.step < self.longest_step


def require_end_of_events(job: Job, pace: Pace) -> None:
    """End a run whose events have quickened so much that it would never finish."""
    is_endless = pace.has_many_events and pace.has_collapsed and pace.steps_left > _ENDLESS
    if is_endless and job.events and job.space.plan.has_resets:
        raise job.events.accumulation(job.events.latest(), job.t)


def require_sound_fixed_steps(job: Job, pace: Pace) -> None:
    """End a run whose fixed steps are so wrong that each at once meets a bound or an event."""
    is_cut_short = pace.has_many_events and COLLAPSE * pace.step < job.max_step
    if is_cut_short and not job.statistics["step_error"] <= STEP_ERROR:
        raise RunError(
            f"At t = {job.when()} fixed steps of {job.max_step:.3g} s err so much that a bound or "
            f"an event cuts them to {pace.step:.1g} s. Lower max_step, or use "
            'method="compiled".'
        )


def slowness_text(
    job: Job, pace: Pace, method: str | type | None, *, has_jumps: bool
) -> str | None:
    """The warning, if the run deserves one."""
    if pace.seconds_left < SLOW:
        return None
    cause = _cause_with_jumps(job, pace) if has_jumps else _cause(job, pace, method)
    return cause and (
        f"At t = {job.when()} the steps are {pace.step:.1g} s long, so the run has about "
        f"{pace.steps_left:.0e} to go. {cause} Ctrl-C returns what has been computed."
    )


def _cause_with_jumps(job: Job, pace: Pace) -> str:
    longer = _WORTHWHILE * pace.step
    return _FAST_MODE if chatter.stable_step(job, longer) < longer else _JUMPS


def _cause(job: Job, pace: Pace, method: str | type | None) -> str | None:
    plan, events = job.space.plan, job.events
    if events and pace.has_many_events and plan.has_resets:
        if _QUICKENING * pace.step < pace.longest_step:
            return f"The firings of {events.latest()} come ever faster."
    elif _is_explicit_and_stiff(job, pace.step):
        return _stiffness_text(job, method)
    is_long = pace.steps_left > _MANY_STEPS or pace.seconds_left > _HOUR
    has_slowed = pace.has_collapsed and pace.seconds_left > _VERY_SLOW
    if has_slowed or (is_long and not plan.has_terminal_event):
        return "Check the loop for a blow-up, and the units of its rates, periods and max_step."
    return None


def _is_explicit_and_stiff(job: Job, step: float) -> bool:
    is_explicit = not (job.statistics["method"] in STIFF_SOLVERS or job.is_solved.any())
    return is_explicit and COLLAPSE * step < job.max_step and step * job.fastest_rate() > 1


def _stiffness_text(job: Job, method: str | type | None) -> str:
    if method not in (None, "compiled"):
        return 'The loop is stiff: leave out method=, or give "BDF".'
    if job.x.size > DENSE_STATES:
        return (
            "The loop is stiff, but a stiff solver's Jacobian would cost more. If most of it is "
            "zero, declare that with sparsity=, or write the block as dynsys.Equations."
        )
    return _FAST_MODE
