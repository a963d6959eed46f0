"""One integration under way: what both integrators read, and where they record."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import RunError
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.kernels import kernel
from dynsys.progress import Interrupt, Progress
from dynsys.simulation.discontinuities import Discontinuities
from dynsys.simulation.memory import Memory


@dataclass
class Job:
    """An integrator moves ``t`` and ``x`` on, and fills the first ``filled`` rows of states."""

    space: Workspace
    t: float
    x: Floats
    end: float
    times: Floats
    rtol: float
    atol: Floats
    max_step: float
    discontinuities: Discontinuities
    progress: Progress
    interrupt: Interrupt = field(default_factory=Interrupt)
    statistics: dict[str, Any] = field(default_factory=dict)
    events: list[list[tuple[float, Floats]]] = field(default_factory=list)
    status: str = "finished"
    #: Of a loop with delays or samples. It then records the samples, signals and all.
    memory: Memory | None = None

    def __post_init__(self) -> None:
        self.start = self.t
        self.samples = np.empty((self.times.size, self.space.plan.recorded_width))
        self.filled = int(np.searchsorted(self.times, self.t, side="right"))
        self.samples[: self.filled, : self.x.size] = self.x

    def stops(self) -> Iterator[Floats]:
        """The discontinuities and then the end, in batches of bounded size."""
        return self.discontinuities.stops(self.start, self.end)

    def keep_going(self) -> bool:
        """Report progress; False once Ctrl-C has been pressed."""
        self.progress.update(self.t - self.start)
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
        arrays = (space.calls("signals"), space.memory, space.rates, space.clock.array)
        done, status = _add_signals(*arrays, self.times[: self.filled], self.samples)
        self.filled = done
        return space.failure("signals", status) if status else None

    def stalled(self, reason: str) -> RunError:
        """The error for an integrator that cannot get on."""
        plan, largest = self.space.plan, int(np.argmax(np.abs(self.x)))
        name = next(key for key in plan.states if plan.slices[key].stop > largest)
        return RunError(
            f"The integrator stopped at t = {self.t:.6g}: {reason.rstrip('.')}. The largest state "
            f"is '{name}' at {self.x[largest]:.3g}. If that is a blow-up, lower the loop's gain; "
            'otherwise declare the discontinuity there, or try method="Radau".'
        )


@kernel
def _add_signals(
    calls: Ints, memory: Floats, rates: Floats, clock: Floats, times: Floats, samples: Floats
) -> tuple[int, int]:
    for k in range(times.size):
        clock[0] = times[k]
        for i in range(rates.size):
            memory[i] = samples[k, i]
        status = run_pass(calls, memory, rates)
        if status:
            return k, status
        for i in range(rates.size, samples.shape[1]):
            samples[k, i] = memory[i]
    return times.size, 0
