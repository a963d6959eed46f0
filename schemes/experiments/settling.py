"""Step tests that tell how long a dynamic plant takes to settle.

A test runs the plant twice at one input: from its rest, and from where a step has taken it. The
difference dies away as the plant settles, whatever its noise or drift, and the states show a slow
mode even behind a feedthrough. Only times are read from these tests: whatever sizes a scheme is
measured with the noise on.
"""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError
from dynsys.simulation.run import simulate
from dynsys.simulation.trajectory import Trajectory
from schemes.experiments.ledger import Ledger
from schemes.experiments.timing import Timing

_SAMPLES = 201
_SETTLED = 1e-3  # the share of a response that may be left
_FIRST_DURATION = 1e-3
_STIFF_STEPS, _MOST_STEPS, _MOST_HOLDS = 3_000, 50_000, 3e6


class Simulator:
    """Open-loop runs of a plant with the input ``u`` and the output ``z``."""

    def __init__(self, system: System, timing: Timing, ledger: Ledger) -> None:
        self.system, self.timing, self.ledger = system, timing, ledger
        self._method: str | None = "compiled"
        self._sizes: Floats | None = None

    def constant(self, u: Floats) -> System:
        """A source that holds an input."""
        return Signal("u", u.reshape(self.system.inputs["u"]))

    def run(self, source: System, start: float, times: Floats, x0: Trajectory | None) -> Trajectory:
        """Drive the plant from the end of a run, and keep these times after the start."""
        loop = Diagram([self.system, source], name=self.system.name)
        # The plant's states may have any unit.
        atol = None if self._sizes is None else np.maximum(1e-9 * self._sizes, 1e-15)
        try:
            run = simulate(
                loop,
                (start, start + times[-1]),
                t_eval=start + times,
                x0=x0,
                method=self._method,
                atol=atol if self.system.states else None,
                progress=False,
            )
        except RunError as error:
            raise InputError(
                f"The plant failed in an experiment, and may be unstable. {error}"
            ) from error
        if run.status == "interrupted":
            raise KeyboardInterrupt
        return run

    def step(self, u: Floats, duration: float, x0: Trajectory | None) -> Trajectory:
        """Hold an input from time zero, and adapt the solver to what the run needed."""
        self.ledger.count(duration)
        run = self.run(self.constant(u), 0.0, np.linspace(0, duration, _SAMPLES), x0)
        # solve_ivp is slow to restart at every draw of noise.
        if run.statistics.get("steps", 0) > _STIFF_STEPS and not self.timing.shortest_hold:
            self._method = None
        return run

    def note_sizes(self, run: Trajectory) -> None:
        """Scale the tolerance of later runs to the states of this one."""
        sizes = np.abs(self.states(run)).max(axis=0)
        self._sizes = sizes if self._sizes is None else np.maximum(self._sizes, sizes)

    def states(self, run: Trajectory) -> Floats:
        """The plant's flat states over a run."""
        columns = [run[key].reshape(run.t.size, -1) for key in self.system.states]
        return np.hstack([np.zeros((run.t.size, 0)), *columns])

    def is_too_long(self, run: Trajectory) -> bool:
        """Whether a longer test would take too much computing."""
        holds = run.final_time / (self.timing.shortest_hold or np.inf)
        return bool(holds > _MOST_HOLDS or run.statistics.get("steps", 0) > _MOST_STEPS + 4 * holds)


class Rest(NamedTuple):
    """A plant at rest at one input."""

    input: Floats
    run: Trajectory  # which ends there
    settling: float  # the time after a step until 0.1% of the response is left
    duration: float  # of a test that shows it


class _Decay(NamedTuple):
    """What is left of a step, with a row for each time and a column for each entry."""

    left: Floats
    size: Floats  # of the whole response
    rounding: Floats  # what each column owes to the integration

    @classmethod
    def of(cls, still: Floats, moved: Floats, returning: Floats) -> "_Decay":
        still, moved, returning = (run.reshape(_SAMPLES, -1) for run in (still, moved, returning))
        left = np.abs(returning - still)
        size = np.maximum(left, np.abs(moved - still)).max(axis=0)
        return cls(left, size, 1e-7 * np.abs(moved).max(axis=0))

    @property
    def responds(self) -> bool:
        return bool((self.size > 10 * self.rounding).any())

    @property
    def has_settled(self) -> bool:
        """Whether it has by the second half."""
        return bool((self.left[_SAMPLES // 2 :] <= _SETTLED * self.size + self.rounding).all())

    @property
    def excess(self) -> Floats:
        """What is left beyond the tolerance, and beyond noise that is new at each call."""
        noise = 2 * self.left[-_SAMPLES // 4 :].max(axis=0)
        tolerance = np.maximum(_SETTLED * self.size, noise) + self.rounding
        return np.asarray(self.left - tolerance).clip(0)


def settle(simulator: Simulator, u: Floats, move: Floats, previous: Rest | None = None) -> Rest:
    """Bring the plant to rest at an input, and time a step by ``move`` from there."""
    dead_time = simulator.timing.dead_time
    duration = previous.duration if previous else max(_FIRST_DURATION, 4 * dead_time)
    run = simulator.step(u, duration, previous.run if previous else None)
    by_outputs: list[tuple[Rest, _Decay]] = []  # the latest tests in which those had settled
    for _ in range(4 if previous else 20):
        run, states, outputs = _test(simulator, u, move, duration, run)
        rest = Rest(u, run, duration / 2, duration)
        if states.has_settled and (states.responds or not states.size.size) and outputs.responds:
            return _timed(simulator, rest, move, [states, outputs])
        # In a long test, a drift of the measurements may come to hide their response.
        settled = (outputs.responds or bool(by_outputs)) and outputs.has_settled
        by_outputs = [*by_outputs, (rest, outputs)] if settled else []
        if simulator.is_too_long(run):
            break
        duration *= 4
    if len(by_outputs) >= 3:  # a state that never settles, such as a counter, has no effect
        return _timed(simulator, by_outputs[0][0], move, [by_outputs[0][1]])
    raise InputError(
        f"The measurements of '{simulator.system.name}' do not settle at a new value after a step "
        "in its input. Extremum seeking needs a stable plant that responds: stabilize it first."
    )


def _test(
    simulator: Simulator, u: Floats, move: Floats, duration: float, rest: Trajectory
) -> tuple[Trajectory, _Decay, _Decay]:
    """The run without a step, and the decay of the states and of the measurements."""
    still, moved = (simulator.step(each, duration, rest) for each in (u, u + move))
    simulator.note_sizes(moved)
    runs = still, moved, simulator.step(u, duration, moved)
    return still, _Decay.of(*map(simulator.states, runs)), _Decay.of(*(run["z"] for run in runs))


def _timed(simulator: Simulator, rest: Rest, move: Floats, decays: list[_Decay]) -> Rest:
    """The rest with the settling time that its test shows; shorter tests resolve a short one."""
    duration, dead_time = rest.duration, simulator.timing.dead_time
    for _ in range(6):
        unsettled = np.hstack([decay.excess for decay in decays]).any(axis=1)
        samples = int(np.flatnonzero(unsettled).max(initial=0)) + 1
        if samples >= 10 or not unsettled.any() or duration <= 8 * dead_time:
            break
        duration /= 8
        _, states, outputs = _test(simulator, rest.input, move, duration, rest.run)
        decays = [states, outputs][-len(decays) :]
    settling = duration * samples / (_SAMPLES - 1)
    if not decays[-1].has_settled:  # noise hides a delay at the output
        settling += dead_time
    return rest._replace(settling=settling)


def mean_lag(simulator: Simulator, rest: Rest, moves: Floats) -> float:
    """The longest mean time by which the measurements lag a step in one input."""
    duration = 2 * rest.settling
    still = simulator.step(rest.input, duration, rest.run)["z"]
    sizes, lags = [], []
    for k in np.flatnonzero(moves):
        u = rest.input.copy()
        u[k] += moves[k]
        moved = simulator.step(u, duration, rest.run)
        decay = _Decay.of(still, moved["z"], simulator.step(rest.input, duration, moved)["z"])
        sizes.append(float(np.linalg.norm(decay.size)))
        if decay.left[-_SAMPLES // 4 :].max() > 0.1 * decay.size.max():  # hidden by noise
            lags.append(min(rest.settling, rest.settling / 7 + simulator.timing.dead_time))
        else:
            lags.append(np.linalg.norm(decay.excess, axis=1).mean() * duration / (sizes[-1] or 1))
    return float(np.max(np.array(lags)[np.array(sizes) >= 1e-5 * max(sizes)]))


def start_up(simulator: Simulator, rest: Rest) -> tuple[Floats, Floats]:
    """Times, and how far the measurements are from their rest then, from the initial state."""
    first, still = (simulator.step(rest.input, rest.duration, x0) for x0 in (None, rest.run))
    return first.t, _Decay.of(still["z"], still["z"], first["z"]).excess.sum(axis=1)
