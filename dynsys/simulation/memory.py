"""The history and the held values of one run of a loop with delays or samples."""

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.history import interpolation
from dynsys.evaluation.plan import Pass
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.calls import Call
from dynsys.simulation import recorder, sampling
from dynsys.simulation.recorder import SAME_TIME
from dynsys.simulation.saved_memory import SavedMemory

_SPARE_PIECES = 8 * recorder.MOST_PIECES


class Memory:
    """Integrators make two calls: ``after_step`` and ``at_stop``, each a table of one row.

    Both work on ``step``. The first reads the state within the step from ``polynomial``, and the
    second changes the discrete states in ``x``.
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
        self._space, self._x, self._origin = space, x, origin
        self._times, self._samples = times, samples
        self.shortest = float(history.shortest.min(initial=np.inf))
        self.step = recorder.StepRecord(limit=self.shortest)
        self.polynomial = np.zeros((history.degree + 1, x.size))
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
        evaluator = recorder.Evaluator(
            space.memory, space.rates, space.clock.array, space.window, self.polynomial
        )
        self._clocks = sampling.clocks_of(space)
        recording = (sources, self.shortest, space.calls("signals"), times, samples)
        self._calls = (
            Call(recorder.record_step, (self.step, evaluator, *recording)),
            Call(sampling.sample, (self.step, evaluator, self._clocks, x)),
        )
        self.after_step, self.at_stop = (np.array([call.row], np.int64) for call in self._calls)
        self._held = [part.names[key] for part in plan.sampled for key in part.block.outputs]

    @property
    def filled(self) -> int:
        """How many samples have been recorded."""
        return self.step.filled

    @property
    def longest_step(self) -> float:
        """The longest step to try next."""
        return self.step.limit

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
        first = np.inf
        if self.shortest < np.inf:
            first = np.diff(self._space.history.recent(t).edges).min()
        self.step.limit = max(min(self.shortest, first), 1e-10 * abs(t))
        self.sample(t)

    def accept(self, start: float, end: float) -> bool:
        """Record the step in ``polynomial``; False if it must be taken again, shorter."""
        self.step.start, self.step.end = start, end
        while (status := self._call(self.after_step)) == recorder.HISTORY_FULL:
            self.make_room(start)
        if status and status != recorder.TOO_LONG:
            raise self.failure()
        return status == 0

    def sample(self, t: float) -> None:
        """Run the sampled blocks that are due."""
        self.step.end = t
        if self._call(self.at_stop):
            raise self.failure()

    def _call(self, call: Ints) -> int:
        rates = self._space.rates[:0]
        run_pass(call, rates, rates)
        return self.step.status

    def make_room(self, t: float) -> None:
        """Let the history grow."""
        try:
            self._space.history.make_room(t, _SPARE_PIECES)
        except InputError as error:
            raise RunError(f"At t = {t:.6g}: {error}") from None

    def failure(self) -> BaseException:
        """The exception for the status of the last call."""
        return self._space.failure(self._passes[self.step.failed_pass], self.step.status)

    def finish(self, t: float, *, failed: bool) -> BaseException | None:
        """Record the sample at the final time, and drop those beyond it."""
        space, step = self._space, self.step
        last = int(np.searchsorted(self._times, t + SAME_TIME * abs(t), side="right"))
        step.filled = min(step.filled, last)
        if failed:
            return None
        if step.unresolved:
            warn(
                "A delayed signal is too rough to interpolate to the tolerance. Make it a function "
                "of the time and the states alone, and declare its jumps with breakpoints=.",
                RuntimeWarning,
            )
        space.memory[: self._x.size] = self._x
        space.window[:] = t + sampling.MARGIN * abs(t), np.inf
        if status := space.run("signals", space.window[0]):
            return space.failure("signals", status)
        self._samples[step.filled : last] = space.memory[: self._samples.shape[1]]
        step.filled = last
        return None

    def saved(self, t: float) -> SavedMemory:
        """What a run needs to continue from ``t``."""
        space, history = self._space, self._space.history
        widths = {key: space.view(key).size for key in history.columns}
        held = {key: space.view(key).flatten() for key in self._held}
        held |= {key: buffer.copy() for key, buffer in space.buffers().items()}
        return SavedMemory(self._origin, float(history.longest), widths, history.recent(t), held)
