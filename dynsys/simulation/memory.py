"""The history and the held values of one run of a loop with delays or samples."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.history import interpolation
from dynsys.evaluation.plan import Pass
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.calls import Call
from dynsys.simulation import recorder, sampling
from dynsys.simulation.recorder import END, LIMIT, SAME_TIME, SAMPLE, START, STATUS
from dynsys.simulation.saved_memory import SavedMemory

_SPARE_PIECES = 8 * recorder.MOST_PIECES


class Memory:
    """Integrators make two calls: ``calls[0]`` after each step, ``calls[1]`` at each stop.

    Both work on ``step``. The second changes the discrete states in ``x``.
    """

    def __init__(
        self,
        space: Workspace,
        x: Floats,
        times: Floats,
        samples: Floats,
        *,
        origin: float,
        tolerances: tuple[float, float],
    ) -> None:
        plan, history = space.plan, space.history
        self._space, self._x, self._times, self._samples, self._origin = (
            space,
            x,
            times,
            samples,
            origin,
        )
        self.shortest = float(history.shortest.min(initial=np.inf))
        self.step = recorder.StepRecord(
            np.zeros((history.degree + 1, x.size)),
            np.array([0.0, 0.0, self.shortest]),
            np.zeros(4, np.int64),
        )
        self._passes: tuple[Pass, ...] = (tuple(plan.look_ups), "signals", "sample")
        nodes, fit = interpolation(history.degree)
        sources = recorder.Sources(
            space.calls(self._passes[recorder.SOURCES]),
            plan.places(plan.look_ups),
            history.shortest,
            history.handle,
            nodes,
            fit,
            *tolerances,
            history.delays,
            np.zeros(history.delays.size, np.int64),
            peaks=np.zeros(history.width),
            values=np.zeros((nodes.size, history.width)),
            ends=np.zeros(recorder.MOST_PIECES),
        )
        evaluator = recorder.Evaluator(space.memory, space.rates, space.clock.array, space.window)
        self._clocks = sampling.clocks_of(space)
        recording = (sources, self.shortest, space.calls("signals"), times, samples)
        self._calls = (
            Call(recorder.record_step, (self.step, evaluator, *recording)),
            Call(sampling.sample, (self.step, evaluator, self._clocks, x)),
        )
        self.calls = np.array([call.row for call in self._calls], np.int64)
        self._held = [part.names[key] for part in plan.sampled for key in part.block.outputs]

    @property
    def filled(self) -> int:
        """How many samples have been recorded."""
        return int(self.step.counts[SAMPLE])

    @property
    def longest_step(self) -> float:
        """The longest step to try next."""
        return float(self.step.reals[LIMIT])

    def begin(self, t: float, saved: SavedMemory | None) -> None:
        """Run the blocks that are due at the start. A continued run does so again."""
        memory, clocks = self._space.memory, self._clocks
        memory[clocks.next_states] = self._x[clocks.states]
        if saved:
            saved.restore_held(self._space, self._held)
        again = sampling.is_tick(clocks, t)[clocks.state_clocks]
        memory[clocks.next_states[again]] = self._x[clocks.states[again]]
        self._space.history.make_room(t, _SPARE_PIECES)
        # The first step reads no more than one piece; the recorder then takes over.
        first = (
            np.diff(self._space.history.recent(t).edges).min() if self.shortest < np.inf else np.inf
        )
        self.step.reals[LIMIT] = max(min(self.shortest, first), 1e-10 * abs(t))
        self.sample(t)

    def accept(self, start: float, end: float) -> bool:
        """Record the step in ``step.polynomial``; False if it must be taken again, shorter."""
        self.step.reals[START], self.step.reals[END] = start, end
        while (status := self._call(0)) == recorder.HISTORY_FULL:
            self.make_room(start)
        if status and status != recorder.TOO_LONG:
            raise self.failure()
        return not status

    def sample(self, t: float) -> None:
        """Run the sampled blocks that are due."""
        self.step.reals[END] = t
        if self._call(1):
            raise self.failure()

    def _call(self, k: int) -> int:
        rates = self._space.rates[:0]
        run_pass(self.calls[k : k + 1], rates, rates)
        return int(self.step.counts[STATUS])

    def make_room(self, t: float) -> None:
        """Let the history grow."""
        try:
            self._space.history.make_room(t, _SPARE_PIECES)
        except InputError as error:
            raise RunError(f"At t = {t:.6g}: {error}") from None

    def failure(self) -> BaseException:
        """The exception for the status of the last call."""
        counts = self.step.counts
        return self._space.failure(self._passes[counts[recorder.FAILED_PASS]], int(counts[STATUS]))

    def finish(self, t: float, *, failed: bool) -> BaseException | None:
        """Record the sample at the final time, and drop those beyond it."""
        space, counts = self._space, self.step.counts
        last = int(np.searchsorted(self._times, t + SAME_TIME * abs(t), side="right"))
        counts[SAMPLE] = min(counts[SAMPLE], last)
        if failed:
            return None
        if counts[recorder.UNRESOLVED]:
            warn(
                "A delayed signal is too rough to interpolate to the tolerance. Make it a function "
                "of the time and the states alone, and declare its jumps with breakpoints=.",
                RuntimeWarning,
            )
        space.memory[: self._x.size] = self._x
        space.window[:] = t + sampling.MARGIN * abs(t), np.inf
        if status := space.run("signals", space.window[0]):
            return space.failure("signals", status)
        self._samples[counts[SAMPLE] : last] = space.memory[: self._samples.shape[1]]
        counts[SAMPLE] = last
        return None

    def saved(self, t: float) -> SavedMemory:
        """What a run needs to continue from ``t``."""
        space, history = self._space, self._space.history
        widths = {key: space.view(key).size for key in history.columns}
        held = {key: space.view(key).flatten() for key in self._held}
        held |= {key: buffer.copy() for key, buffer in space.buffers().items()}
        return SavedMemory(self._origin, float(history.longest), widths, history.recent(t), held)
