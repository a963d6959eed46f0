"""Step tests that tell how long a dynamic plant takes to settle.

A test runs the plant twice at one input: from its rest, and from where a step has taken it. The
difference dies away as the plant settles, whatever its noise or drift, and the states show a slow
mode even behind a feedthrough. Only times are read from these tests: whatever sizes a scheme is
measured with the noise on.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Mask
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError
from dynsys.simulation.run import simulate
from dynsys.simulation.trajectory import Trajectory
from schemes.experiments.timing import Ledger, Timing

# The thresholds were found by trial.
_SAMPLES = 201  # of each test
_SECOND_HALF = slice(_SAMPLES // 2, None)
_LAST_QUARTER = slice(-_SAMPLES // 4, None)
_SETTLED = 1e-3  # the share of a response that may be left
_TIME_CONSTANTS = 7  # in a settling time: ln(1 / _SETTLED)
_INTEGRATION_ERROR = 1e-7  # of a signal's size
#: A mode that changes by less than this share in half a test would need a thousand such tests.
_HALTED = 1e-4
#: To see whether states matter, they are moved by this many times what the step left in them.
_AMPLIFICATION = 1e4
_HIDDEN_BY_NOISE = 0.1  # the share of a response that is still left at the end of a test
_NEGLIGIBLE_RESPONSE = 1e-5  # to one input, relative to the largest

# Tests grow from the shortest until one shows the plant settle, and shrink to resolve the time.
_FIRST_DURATION = 1e-3
_LENGTHENING = 4
_MOST_TESTS = 20  # the last of which lasts years
_MOST_TESTS_NEARBY = 4  # at a new input of a plant that has been timed
_TESTS_WITHOUT_STATES = 3  # in a row that only the measurements pass, for those to count alone
_SHORTENING = 8
_MOST_SHORTENINGS = 6
_RESOLVING_SAMPLES = 10  # within the settling time

_STIFF_STEPS = 3_000  # in one test, from which an implicit method takes over
_MOST_STEPS = 50_000  # in one test, besides those that draws of noise force
_MOST_DRAWS = 3e6
_STEPS_PER_DRAW = 4


class Simulator:
    """Open-loop runs of a plant with the input ``u`` and the output ``z``."""

    def __init__(self, system: System, timing: Timing, ledger: Ledger) -> None:
        self.system, self.timing, self.ledger = system, timing, ledger
        self._method: str | None = "compiled"
        self._sizes: Floats | None = None
        #: The entries of the flat state that are not known to leave the measurements alone.
        self.is_watched = np.ones(sum(map(math.prod, system.states.values())), bool)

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
        draws = run.final_time / (self.timing.shortest_hold or np.inf)
        steps = run.statistics.get("steps", 0)
        return bool(draws > _MOST_DRAWS or steps > _MOST_STEPS + _STEPS_PER_DRAW * draws)


class StartUp(NamedTuple):
    """How a plant comes to rest from its initial state, at a constant input."""

    times: Floats
    distances: Floats  # of the measurements from their rest, summed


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
    hysteresis: Floats  # what stays of the step for good, and is not counted as left

    @classmethod
    def of(cls, still: Floats, moved: Floats, returning: Floats) -> "_Decay":
        """From a run at rest, one after a step, and one back at the first input after that."""
        still, moved, returning = (run.reshape(_SAMPLES, -1) for run in (still, moved, returning))
        ahead, back = moved - still, returning - still
        size = np.maximum(np.abs(back), np.abs(ahead)).max(axis=0)
        rounding = _INTEGRATION_ERROR * np.abs(moved).max(axis=0)
        # With hysteresis, such as backlash, both runs come to a halt, and the second stops short.
        motion = np.maximum(*(np.ptp(each[_SECOND_HALF], axis=0) for each in (ahead, back)))
        has_halted = motion <= _HALTED * np.abs(back[-1]) + rounding
        offset = np.where(has_halted & (np.abs(back[-1]) > _SETTLED * size), back[-1], 0.0)
        return cls(np.abs(back - offset), size, rounding, np.abs(offset))

    @property
    def responds(self) -> bool:
        """Whether the step has any effect, well beyond the error of the integration."""
        return bool((self.size > 10 * self.rounding).any())

    @property
    def is_settled(self) -> Mask:
        """Whether each column has by the second half."""
        return np.asarray(
            (self.left[_SECOND_HALF] <= _SETTLED * self.size + self.rounding).all(axis=0)
        )

    @property
    def has_settled(self) -> bool:
        """Whether all have."""
        return bool(self.is_settled.all())

    @property
    def excess(self) -> Floats:
        """What is left beyond the tolerance, and beyond noise that is new at each call."""
        noise = 2 * self.left[_LAST_QUARTER].max(axis=0)
        tolerance = np.maximum(_SETTLED * self.size, noise) + self.rounding
        return np.asarray(self.left - tolerance).clip(0)


def settle(simulator: Simulator, u: Floats, move: Floats, previous: Rest | None = None) -> Rest:
    """Bring the plant to rest at an input, and time a step by ``move`` from there."""
    if previous is None:
        # The first half of a test must hold the dead time twice over.
        duration = max(_FIRST_DURATION, 4 * simulator.timing.dead_time)
        run = simulator.step(u, duration, None)
    else:
        duration = previous.duration
        run = simulator.step(u, duration, previous.run)
    by_outputs: list[tuple[Rest, _Decay]] = []  # the latest tests in which those had settled
    for _ in range(_MOST_TESTS if previous is None else _MOST_TESTS_NEARBY):
        run, states, outputs = _test(simulator, u, move, duration, run)
        rest = Rest(u, run, settling=duration / 2, duration=duration)
        if outputs.responds and outputs.has_settled and not states.has_settled:
            states = _without_bystanders(simulator, rest, states, outputs)
        has_states = states.size.size > 0
        if outputs.responds and states.has_settled and (states.responds or not has_states):
            return _timed(simulator, rest, move, outputs, states)
        # In a long test, a drift of the measurements may come to hide their response.
        has_responded = outputs.responds or len(by_outputs) > 0
        if has_responded and outputs.has_settled:
            by_outputs.append((rest, outputs))
        else:
            by_outputs.clear()
        if simulator.is_too_long(run):
            break
        duration *= _LENGTHENING
    if len(by_outputs) >= _TESTS_WITHOUT_STATES:
        # A state that never settles may still be felt, as the phase of an oscillation is.
        rest, outputs = by_outputs[0]
        return _timed(simulator, rest, move, outputs, None)
    raise InputError(
        f"The measurements of '{simulator.system.name}' do not settle at a new value after a step "
        "in its input. Extremum seeking needs a stable plant that responds: stabilize it first. "
        "If hysteresis or a dead zone swallows the step, give wider bounds or a larger amplitude."
    )


def _test(
    simulator: Simulator, u: Floats, move: Floats, duration: float, rest: Trajectory
) -> tuple[Trajectory, _Decay, _Decay]:
    """The run without a step, and the decay of the states and of the measurements."""
    still, moved = (simulator.step(each, duration, rest) for each in (u, u + move))
    simulator.note_sizes(moved)
    returning = simulator.step(u, duration, moved)
    watched = (simulator.states(run)[:, simulator.is_watched] for run in (still, moved, returning))
    return still, _Decay.of(*watched), _Decay.of(still["z"], moved["z"], returning["z"])


def _without_bystanders(
    simulator: Simulator, rest: Rest, states: _Decay, outputs: _Decay
) -> _Decay:
    """Stop watching the states that have not settled, if moving them far changes no measurement.

    That tells a distance travelled from a slow mode, which may hardly show in a short test.
    """
    unsettled = np.flatnonzero(simulator.is_watched)[~states.is_settled]
    x = simulator.states(rest.run)[-1]
    left = states.left[:, ~states.is_settled].max(axis=0)
    x[unsettled] += np.maximum(np.abs(x[unsettled]), _AMPLIFICATION * left)
    shifted = replace(rest.run, final_state=simulator.system.unpack(x))
    try:
        runs = [
            simulator.step(rest.input, rest.duration, each)["z"] for each in (rest.run, shifted)
        ]
    except InputError:  # they matter enough to make the plant fail
        return states
    change = np.abs(runs[1] - runs[0]).reshape(_SAMPLES, -1).max(axis=0)
    if (change > outputs.rounding).any():
        return states
    simulator.is_watched[unsettled] = False
    return _Decay._make(each[..., states.is_settled] for each in states)


def _timed(
    simulator: Simulator, rest: Rest, move: Floats, outputs: _Decay, states: _Decay | None
) -> Rest:
    """The rest with the settling time that its test shows. Without ``states``, they are ignored."""
    duration, dead_time = rest.duration, simulator.timing.dead_time
    for _ in range(_MOST_SHORTENINGS):
        unsettled = outputs.excess.any(axis=1)
        if states is not None:
            unsettled |= states.excess.any(axis=1)
        samples = int(np.flatnonzero(unsettled).max(initial=0)) + 1
        resolved = samples >= _RESOLVING_SAMPLES or not unsettled.any()
        if resolved or duration <= _SHORTENING * dead_time:
            break
        duration /= _SHORTENING
        _, new_states, outputs = _test(simulator, rest.input, move, duration, rest.run)
        if states is not None:
            states = new_states
    settling = duration * samples / (_SAMPLES - 1)
    if not outputs.has_settled:  # noise hides a delay at the output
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
        size = float(np.linalg.norm(decay.size))
        sizes.append(size)
        if decay.left[_LAST_QUARTER].max() > _HIDDEN_BY_NOISE * decay.size.max():
            first_order_lag = rest.settling / _TIME_CONSTANTS
            lags.append(min(rest.settling, first_order_lag + simulator.timing.dead_time))
        else:  # the area under what is left of a unit step
            lags.append(np.linalg.norm(decay.excess, axis=1).mean() * duration / (size or 1.0))
    notable = np.array(sizes) >= _NEGLIGIBLE_RESPONSE * max(sizes)
    return float(np.array(lags)[notable].max())


def start_up(simulator: Simulator, rest: Rest) -> StartUp:
    """Run the plant from its initial state, beside a run from its rest."""
    first = simulator.step(rest.input, rest.duration, None)
    still = simulator.step(rest.input, rest.duration, rest.run)
    decay = _Decay.of(still["z"], moved=still["z"], returning=first["z"])
    return StartUp(first.t, decay.excess.sum(axis=1))
