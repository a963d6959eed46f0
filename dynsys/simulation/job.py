"""One integration under way: what both integrators read, and where they record."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numba.extending import is_jitted

from dynsys.arguments import Floats, Ints, Mask
from dynsys.errors import RunError
from dynsys.evaluation.clock import ClockArray, time_text
from dynsys.evaluation.differences import default_steps, spectral_radius
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.kernels import kernel
from dynsys.progress import Interrupt, Progress
from dynsys.simulation.discontinuities import Discontinuities
from dynsys.simulation.events import EventWatch
from dynsys.simulation.memory import Memory
from dynsys.simulation.sizes import ATOL_SHARE, Point, Sizes

#: About what an evaluation takes, in seconds: in itself, for each entry of a state or signal, and
#: for each plain Python function. Decisions go by these and not by the clock, so that they repeat.
_CALL_SECONDS, _ENTRY_SECONDS, _PYTHON_SECONDS = 1e-7, 5e-9, 5e-6
#: Between looks at the size of the state. A look at every step would cost a twentieth of the run.
STEPS_PER_PEAK = 8


class CollapseError(Exception):
    """An integrator's step has shrunk to nothing. `Supervisor` decides what follows."""


@dataclass
class Job:
    """An integrator moves ``t`` and ``x`` on, and fills the first ``filled`` rows of states.

    Its times count from the start of the run, which is the epoch of the workspace's clock.
    """

    space: Workspace
    x: Floats
    end: float
    #: The end and the sample times as the user has them.
    absolute_end: float
    absolute_times: Floats
    rtol: float
    atol: Floats
    #: What the default ``atol`` follows; None if the user gave one.
    sizes: Sizes | None
    max_step: float
    discontinuities: Discontinuities
    progress: Progress
    interrupt: Interrupt = field(default_factory=Interrupt)
    statistics: dict[str, Any] = field(default_factory=dict)
    t: float = 0.0
    status: str = "finished"
    #: The longest Runge–Kutta step so far.
    longest_step: float = 0.0
    #: Once the run chatters, a step this short is taken whatever its error.
    shortest_step: float = 0.0
    #: Of a loop with delays, samples, events or bounds. It then records the samples too.
    memory: Memory | None = None

    def __post_init__(self) -> None:
        self.times = self.absolute_times - self.space.clock.epoch
        self.samples = np.empty((self.times.size, self.space.plan.recorded_width))
        self.filled = int(np.searchsorted(self.times, self.t, side="right"))
        self.samples[: self.filled, : self.x.size] = self.x
        #: About the largest size of each entry so far.
        self.peaks = np.abs(self.x)
        #: For each entry, the largest error estimate of a fixed or forced step, and their sum.
        self.worst_errors, self.total_errors = np.zeros((2, self.x.size))
        #: Whether an entry has been solved for implicitly.
        self.is_solved = np.zeros(self.x.size, bool)

    @property
    def events(self) -> EventWatch | None:
        """Of a loop with events or bounds."""
        return self.memory.events if self.memory else None

    @property
    def is_damped(self) -> Mask:
        """The entries whose fast transients fixed steps need not follow, as no event sees them."""
        is_damped = self.is_solved.copy()
        if self.space.plan.events:
            is_damped[self.space.plan.watched_places()] = False
        return is_damped

    @property
    def absolute_time(self) -> float:
        """Where the run is, as the user counts."""
        return self.absolute_end if self.t == self.end else self.space.clock.epoch + self.t

    @property
    def is_over(self) -> bool:
        """Whether it has reached its end, a terminal event, or Ctrl-C."""
        if self.memory and self.memory.step.has_ended:
            self.status = "event"
        return self.status != "finished" or self.t == self.end

    @property
    def least_sizes(self) -> Floats:
        """For differences, how large each entry counts as at least."""
        return np.asarray(np.minimum(10 * self.atol / self.rtol, 1e-2).clip(1e-100))

    @property
    def error_scales(self) -> Floats:
        """What errors are relative to: each entry's peak, and by default rtol of its size."""
        return np.asarray(self.peaks + self.atol / ATOL_SHARE)

    @property
    def typical_sizes(self) -> Floats:
        """Each entry's peak, and no less than the size that its atol suits."""
        return np.asarray(np.maximum(self.peaks, self.atol / self.rtol / ATOL_SHARE))

    def tolerance(self, x: Floats) -> Floats:
        """For each entry, the error that a step may make where the state is ``x``."""
        return np.asarray(self.atol + self.rtol * np.abs(x))

    @cached_property
    def evaluation_seconds(self) -> float:
        """About how long the derivative takes."""
        calls = self.space.bound("evaluate").calls
        plain = sum(not is_jitted(call.function) for call in calls)
        return _CALL_SECONDS + _ENTRY_SECONDS * self.space.plan.width + _PYTHON_SECONDS * plain

    def point(self) -> Point:
        """Where the run is, for finding sizes."""
        return Point(partial(self.space.rhs, self.t), self.x, min(self.max_step, self.end))

    def fastest_rate(self) -> float:
        """About the largest |λ| of the Jacobian here."""
        steps = default_steps(self.x, self.least_sizes)
        return spectral_radius(partial(self.space.rhs, self.t), self.x, steps)

    def count(self, **counts: int) -> None:
        """Add to the statistics, since one integrator can take over from another."""
        for name, count in counts.items():
            self.statistics[name] = self.statistics.get(name, 0) + int(count)

    def stops(self) -> Iterator[Floats]:
        """The discontinuities ahead and then the end, in batches of bounded size."""
        return self.discontinuities.stops(self.t, self.end)

    def keep_going(self) -> bool:
        """Report progress; False once Ctrl-C has been pressed."""
        self.progress.update(self.t)
        if self.interrupt.requested:
            self.status = "interrupted"
        return not self.interrupt.requested

    def add_signals(self) -> BaseException | None:
        """Add the signals to the recorded states; rows from a failing one on are dropped."""
        if self.memory:
            failure = self.memory.finish(self.t, failed=self.status == "failed")
            self.filled = self.memory.filled
            return failure
        space = self.space
        if space.plan.recorded_width == space.plan.size:
            return None
        arrays = (space.calls("signals"), space.memory, space.rates, space.clock.as_array())
        done, status = _add_signals(*arrays, self.absolute_times[: self.filled], self.samples)
        self.filled = done
        return space.failure("signals", status) if status else None

    def when(self) -> str:
        """The time, for a message."""
        return time_text(self.space.clock, self.t)

    def entry_text(self, place: int) -> str:
        """An entry of the flat state, for a message."""
        return self.space.plan.entry_text(place)

    def stalled(self, reason: str) -> RunError:
        """The error for an integrator that cannot get on."""
        largest = int(np.argmax(np.abs(self.x)))
        return RunError(
            f"The integrator stopped at t = {self.when()}: {reason.rstrip('.')}. The largest state "
            f"is {self.entry_text(largest)} at {self.x[largest]:.3g}. If that is a blow-up, lower "
            'the loop\'s gain; otherwise declare the discontinuity there, or try method="Radau".'
        )


@kernel
def _add_signals(
    calls: Ints, memory: Floats, rates: Floats, clocks: ClockArray, times: Floats, samples: Floats
) -> tuple[int, int]:
    clock = clocks[0]
    started = clock.epoch - clock.age
    for k in range(times.size):
        clock.absolute, clock.elapsed = times[k], times[k] - clock.epoch
        clock.since_start = times[k] - started
        for i in range(rates.size):
            memory[i] = samples[k, i]
        status = run_pass(calls, memory, rates)
        if status:
            return k, status
        for i in range(rates.size, samples.shape[1]):
            samples[k, i] = memory[i]
    return times.size, 0
