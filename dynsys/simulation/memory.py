"""What one run remembers beside its state: history, held values, and the sides of its events."""

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.clock import bound_clock, time_text
from dynsys.evaluation.history import interpolation
from dynsys.evaluation.plan import Pass
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.calls import Call
from dynsys.simulation import recorder, sampling
from dynsys.simulation.events import EventWatch, LastFirings, Resolution
from dynsys.simulation.recorder import SAME_TIME
from dynsys.simulation.saved_memory import SavedMemory

_SPARE_PIECES = 8 * recorder.MOST_PIECES
_SHORTEST_FIRST_STEP = 1e-6  # of the shortest delay, since an event can leave a sliver of a piece
#: In the order of `recorder.SIGNALS` and the numbers after it.
_LATER_PASSES: tuple[Pass, ...] = ("signals", "sample", "evaluate", "conditions", "resets")


class Memory:
    """Integrators make two calls: ``after_step`` and ``at_stop``, each a table of one row.

    Both work on ``step``. The first reads the state within the step from ``polynomial``. If an
    event cuts the step short, it puts the state at that time into ``x``, and the integrator stops
    there. The second changes the discrete states in ``x``, and makes the resets.
    """

    def __init__(
        self,
        space: Workspace,
        x: Floats,
        times: Floats,
        samples: Floats,
        *,
        origin: float,
        signal_atol: float,
        resolution: Resolution,
    ) -> None:
        plan, history = space.plan, space.history
        self._space, self._x, self._origin = space, x, origin
        self._times, self._samples = times, samples
        self.shortest = float(history.shortest.min(initial=np.inf))
        self.step = recorder.StepRecord(limit=self.shortest, extra_stop=np.inf)
        self.polynomial = np.zeros((history.degree + 1, x.size))
        self._passes: tuple[Pass, ...] = (tuple(plan.look_ups), *_LATER_PASSES)
        nodes, fit = interpolation(history.degree)
        sources = recorder.Sources(
            space.calls(self._passes[recorder.SOURCES]),
            plan.places(plan.look_ups),
            history.shortest,
            history.handle,
            nodes,
            fit,
            resolution.rtol,
            signal_atol,
            history.delays,
            np.zeros(history.delays.size, np.int64),
            peaks=np.zeros(history.width),
            values=np.zeros((nodes.size, history.width)),
            ends=np.zeros(recorder.MOST_PIECES),
        )
        evaluator = recorder.Evaluator(space.memory, space.rates, space.clock, self.polynomial)
        self._clocks = sampling.clocks_of(space)
        #: Of a loop with events or bounds.
        self.events: EventWatch | None = None
        find: Ints = np.zeros((0, 2), np.int64)
        approach = fire = find
        if space.conditions.size:
            self.events = EventWatch(space, self.step, evaluator, x, resolution)
            approach, find, fire = self.events.approach, self.events.find, self.events.fire
        calls = (approach, find, space.calls("signals"))
        recording = (sources, self.shortest, *calls, times, samples, x)
        self._calls = (
            Call(recorder.record_step, (self.step, evaluator, *recording)),
            Call(sampling.arrive, (self.step, evaluator, self._clocks, x, fire)),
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

    def begin(self, saved: SavedMemory | None, last: LastFirings | None) -> None:
        """Run the blocks that are due at the start. A continued run does so again."""
        memory, clocks = self._space.memory, self._clocks
        memory[clocks.next_states] = self._x[clocks.states]
        if saved:
            saved.restore_held(self._space, self._held)
        again = sampling.is_tick(clocks, self._space.clock)[clocks.state_clocks]
        memory[clocks.next_states[again]] = self._x[clocks.states[again]]
        self._space.history.make_room(0.0, _SPARE_PIECES)
        if self.shortest < np.inf:
            # The first step reads no more than one piece; the recorder then takes over.
            first = np.diff(self._space.history.recent(0.0).edges).min()
            self.step.limit = np.clip(first, _SHORTEST_FIRST_STEP * self.shortest, self.shortest)
        if self.events:
            self.events.begin(saved.held if saved else {}, last)
        self.arrive(0.0)

    def accept(self, start: float, end: float) -> bool:
        """Record the step in ``polynomial``; False if it must be taken again, shorter."""
        self.step.start, self.step.end = start, end
        while (status := self._call(self.after_step)) == recorder.HISTORY_FULL:
            self.make_room(start)
        if status and status != recorder.TOO_LONG:
            raise self.failure()
        return status == 0

    def arrive(self, t: float) -> None:
        """Run the sampled blocks that are due, and fire the events."""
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
            raise RunError(f"At t = {time_text(self._space.clock, t)}: {error}") from None

    def failure(self) -> BaseException:
        """The exception for the status of the last call."""
        kind, status = self._passes[self.step.failed_pass], self.step.status
        if self.events and (own := self.events.failure(kind, status)):
            return own
        return self._space.failure(kind, status)

    def finish(self, t: float, *, failed: bool) -> BaseException | None:
        """Record the sample at the final time, and drop those beyond it."""
        space, step = self._space, self.step
        last = int(
            np.searchsorted(self._times, t + SAME_TIME * t + space.clock.slack, side="right")
        )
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
        bound_clock(space.clock, t, np.inf)
        if status := space.run("signals", t):
            return space.failure("signals", status)
        self._x[:] = space.memory[: self._x.size]  # within its bounds
        self._samples[step.filled : last] = space.memory[: self._samples.shape[1]]
        step.filled = last
        if self.events:
            self.events.warn_of_misses()
        return None

    def saved(self, t: float) -> SavedMemory | None:
        """What a run needs to continue from ``t``, beside its state."""
        space, history = self._space, self._space.history
        sides = self.events.saved() if self.events else {}
        if not (space.plan.has_memory or sides):
            return None
        widths = {key: space.view(key).size for key in history.columns}
        held = {key: space.view(key).flatten() for key in self._held}
        held |= {key: buffer.copy() for key, buffer in space.buffers().items()} | sides
        return SavedMemory(self._origin, float(history.longest), widths, history.recent(t), held)
