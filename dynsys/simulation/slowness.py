"""What to tell the user of a run that is slow and has no remedy."""

from typing import NamedTuple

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


_JUMPS = (
    "The derivative jumps again and again, as in a relay, and each jump is located. Smooth the "
    "switch with np.tanh, or give it hysteresis as an Event."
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


def slowness_text(
    job: Job, pace: Pace, method: str | type | None, *, has_jumps: bool
) -> str | None:
    """The warning, if the run deserves one."""
    if pace.seconds_left < SLOW:
        return None
    cause = _JUMPS if has_jumps else _cause(job, pace, method)
    return cause and (
        f"At t = {job.when()} the steps are {pace.step:.1g} s long, so the run has about "
        f"{pace.steps_left:.0e} to go. {cause} Ctrl-C returns what has been computed."
    )


def _cause(job: Job, pace: Pace, method: str | type | None) -> str | None:
    plan, events = job.space.plan, job.events
    if events and pace.has_many_events and plan.has_resets:
        if _QUICKENING * pace.step < pace.longest_step:
            return f"The firings of {events.latest()} come ever faster."
    elif _is_explicit_and_stiff(job, pace.step):
        return _stiffness_text(job, method)
    is_long = pace.steps_left > _MANY_STEPS or pace.seconds_left > _HOUR
    if (is_long and not plan.has_terminal_event) or (
        pace.has_collapsed and pace.seconds_left > _VERY_SLOW
    ):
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
    return "The loop has a very fast mode, which a stiff solver does not pass over either."
