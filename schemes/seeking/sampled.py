"""D-SPA in discrete time, and its tuning rules."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, Phasors, as_count, as_number
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.spec import SystemSpec
from dynsys.network.network import Network, require_network
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.messages import Messages, Topology
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import SAME_FREQUENCY, Sinusoids, closest_pair
from schemes.experiments.bench import DynamicBench, StaticBench, bench_for
from schemes.experiments.probing import Plant, as_plant, is_static, isolated, static_map
from schemes.seeking.base import DSPA
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.rules.clock import StepClock
from schemes.seeking.rules.design import ACCURACY_PARTS, Design
from schemes.seeking.sampled_step import StepRule, clocked, step_rule
from schemes.seeking.scheme import Bounds, Setting
from schemes.seeking.trial import STEP_STATES, Trial, run_loop, run_trial, step_time
from schemes.survey.probes import TINY

#: Wⁿ as one dense matrix is taken to be faster than n sparse products up to this many agents for
#: each round, and small enough up to this many in all.
_DENSE_AGENTS_PER_ROUND = 8
_MOST_DENSE_AGENTS = 5000

#: In radians a step. Below 2π/3, no sum of two sampled frequencies aliases onto a third.
_HIGHEST_FREQUENCY = 2.0
# The other constants of the tuning rules were found by trial.
_DISAGREEMENT_LEFT = 0.003  # by the rounds of one step
_FASTEST_MIXING = 1e-3  # a rate that already needs one round only; it keeps the logarithm finite
_RATE_PER_PERIOD_IN_DETAIL = 1.4  # twice that on a network
_STEPS_PER_PARAMETER = 4  # the fewest over which the slopes are averaged
_STRIDE_FRACTION = 0.1  # of its scale, that θ may move in one step
_PROGRESS = 0.3  # of the largest move, that such a step makes towards the optimum


class _SampledDesign(Design):
    """After a detailed survey the law gets a ``largest_move``, and so the gain of the optimum."""

    def _curvature_range(self) -> tuple[float, float]:
        return self.survey.flattest, self.survey.steepest

    def _largest_move(self) -> float:
        """Of one step, in amplitudes."""
        if not self.request.is_detailed or "gain" in self.conditions.settings:
            return np.inf
        stride = max(_STRIDE_FRACTION / (self.axes.peaks / self.survey.extent).max(), 1.0)
        # What has not settled of the last move gets into ΔJ. A step lasts two periods.
        response = self.conditions.response
        unsettled = min(np.abs(response.gain * np.exp(1j * response.phase) - 1).max(), 1.0)
        return float(min(stride, 2 * self._speed_limit() / max(unsettled, 1e-9)))

    def _travel_limit(self) -> float:
        """The largest move distorts the way, so it should not set in on a quadratic cost."""
        survey = self.survey
        if survey.hessian is None:
            return np.inf
        at_start = self.axes.matrix().T @ survey.hessian @ (self.request.start - survey.optimum)
        quadratic_swing = float(np.linalg.norm(at_start * self.conditions.response.gain)) + TINY
        swing = min(self._largest_swing(), quadratic_swing)
        return float(self._largest_move() / (self._gain_per_rate.max() * swing))

    def _ripple_limit(self) -> float:
        """The curvature adds half of μᵀ H μ to every ΔJ, which shakes θ."""
        if not self.request.is_detailed:
            return np.inf
        change = (self.survey.curvature * self.axes.lengths**2).sum() / 2
        ripple_per_rate = ACCURACY_PARTS * self._gain_per_rate * change * self.axes.peaks
        return float((self._accuracy / ripple_per_rate).min())

    def _travel_time(self, slowest: float) -> float:
        time = super()._travel_time(slowest)
        if self.survey.steepest_on_way > self.survey.steepest:  # the largest move then sets in
            time += self._distance_in_amplitudes() / (_PROGRESS * self._largest_move())
        return time

    def _moves_from(self, speeds: Floats) -> Floats:
        """An offset acts for one step."""
        return speeds

    def _recovery_time(self, move: float) -> float:
        """One step, since the law has no filter."""
        return step_time(self.request.period)

    def settings(self) -> dict[str, Setting]:
        settings: dict[str, Setting] = {
            "gain": self.gain.reshape(self.request.shape),
            "settling_time": self.settling_time * step_time(self.request.period),
            "largest_move": self._largest_move(),
        }
        if self.request.period:  # without one, `run` starts the plant at rest
            settings["warm_up"] = self.conditions.settings.get("warm_up", self._warm_up())
            settings["settling_time"] += settings["warm_up"]
        return settings


class SampledDSPA(DSPA):
    """Distributed extremum seeking in steps, each of which evaluates the plant twice.

    ::

        ΔJ = J(θ + μ(k)) − J(θ)        y⁺ = Wⁿ (y + ΔJ)        θ⁺ = θ − α (y⁺ − y) ⊙ μ(k)

    The dither is sampled at t = k, so its frequencies are in radians per step. `run` drives a
    plant, and `start` serves one elsewhere. With a ``period`` the scheme is also a block for
    `dynsys.feedback`, and times are in seconds; without, they count steps.
    Source: Xu (2016), (4.31).

    Parameters
    ----------
    network : Network or None
        A connected network with doubly stochastic weights W. None is one agent.
    dither, theta0, gain, bounds, maximize, settling_time
        As for `BasicDSPA`.
    rounds : int, optional
        n_β, the rounds of consensus in each step. Zero seeks the Nash point.
    period : float, optional
        How long each input is held, in seconds. The plant is measured at the end of that time, and
        a step takes two periods.
    warm_up : float, optional
        How long θ is held at the start, while a plant that does not start at rest settles.
    largest_move : float, optional
        A limit on α |y⁺ − y|, so that a step moves θ by at most this many times μ(k). A gain that
        suits the optimum is then safe where the cost is far steeper.

    Examples
    --------
    Two agents find the least sum of their costs, at 1 each:

    >>> import networkx as nx
    >>> import dynsys, plants, schemes
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> pair, dither = dynsys.Network(nx.path_graph(2)), schemes.Sinusoids(0.05, [1.0, 1.5])
    >>> scheme = schemes.SampledDSPA(pair, dither, theta0=0.0, gain=40.0, rounds=1)
    >>> print(scheme.set_point(scheme.run(game, 500)).round(2))
    [1. 1.]
    """

    name = "sampled D-SPA"
    is_sampled = True

    class Rules(TuningRules):
        """The tuning rules of the sampled law. Its unit of time is the step."""

        adjustable: ClassVar[tuple[str, ...]] = ("rounds", "period", "warm_up", "largest_move")
        consensus_setting = "rounds"
        scales_frequencies = False
        clock = StepClock
        design = _SampledDesign

        @classmethod
        def count_agents(cls, network: Topology) -> int:
            if isinstance(network, Messages):
                raise InputError(
                    "Messages are for the continuous schemes. The sampled one takes a Network, "
                    "and exchanges values rounds= times in each step."
                )
            return require_network(network).agents

        def frequencies(self, count: int, highest: float) -> Floats:
            if self.request.is_detailed:  # no sum or difference of two odd harmonics is a third
                return np.asarray((2 * np.arange(count) + 1) * np.pi / (2 * count))
            return super().frequencies(count, _HIGHEST_FREQUENCY)

        def settings(self, dither: Dither, lag: float) -> dict[str, Setting]:
            if self.request.is_game:
                return {"rounds": 0}
            network = self.request.consensus_network
            # Each round shrinks the disagreement by this factor.
            factor = 0.0 if network is None else require_network(network).mixing_rate
            if factor > 1 - 1e-12:
                raise InputError(f"Averaging on {network!r} never settles; use Metropolis weights.")
            rounds = math.log(_DISAGREEMENT_LEFT) / math.log(max(factor, _FASTEST_MIXING))
            return {"rounds": math.ceil(rounds)}

        def _averaging_time(self, dither: Dither) -> float:
            if not self.request.is_detailed:
                return super()._averaging_time(dither)
            steps = max(dither.period, _STEPS_PER_PARAMETER * self.request.start.size)
            return self._rate_times_lag() * steps / _RATE_PER_PERIOD_IN_DETAIL

        def carried_frequency(self, lag: float) -> float:
            """All the rounds fit in a step, so consensus follows any dither."""
            return np.inf

    def __init__(
        self,
        network: Network | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        rounds: int = 1,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
        period: float | None = None,
        warm_up: float = 0.0,
        largest_move: float = np.inf,
    ) -> None:
        self.period = None if period is None else as_number(period, "period", sign="positive")
        self.rounds = as_count(rounds, "rounds", minimum=0)
        self._fixed = None if network is None else require_network(network)
        limit = as_number(largest_move, "largest_move", sign="positive", infinite=True)
        self._configure(
            network,
            dither,
            theta0=theta0,
            gain=gain,
            bounds=bounds,
            maximize=maximize,
            settling_time=settling_time,
            rounds=self.rounds,
            period=self.period,
            warm_up=warm_up,
            largest_move=limit,
        )
        if self._fixed is not None and self.rounds:
            self._fixed.require_connected("Sampled D-SPA")
            if not self._fixed.spec.stochastic.doubly:
                raise InputError(
                    f"Sampled D-SPA needs doubly stochastic weights, and {network!r} has none. "
                    "Use an undirected or balanced graph with its default weights."
                )
        _refuse_aliases(dither)

    def __setattr__(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)  # unlike other systems', its attributes can be set

    def __repr__(self) -> str:
        return f"<SampledDSPA: {self.law.agents} agents, {self.rounds} rounds a step>"

    @cached_property
    def _all_rounds(self) -> Floats:
        weights = np.ones((1, 1)) if self._fixed is None else self._fixed.weights.toarray()
        return np.linalg.matrix_power(weights, self.rounds)

    def _rule(self) -> StepRule:
        most_dense = min(_DENSE_AGENTS_PER_ROUND * self.rounds, _MOST_DENSE_AGENTS)
        if self._fixed is None or (self.rounds > 1 and self.law.agents <= most_dense):
            matrix, products = sparse.csr_array(self._all_rounds), 1
        else:
            matrix, products = self._fixed.weights, self.rounds
        largest_move = self.settings["largest_move"]
        return step_rule(self.law, matrix, products, self._step_time, largest_move)

    @property
    def _step_time(self) -> float:
        return step_time(self.settings["period"])

    @cached_property
    def spec(self) -> SystemSpec:  # type: ignore[override]
        """Internal. The scheme as blocks."""
        if self.period is None:
            raise InputError(
                "A sampled scheme needs a clock to be a block: give period=, in seconds, to tune "
                "or to replace. Or drive the plant with scheme.run(plant)."
            )
        return clocked(self.law, self._rule(), self.period).spec

    @property
    def base_period(self) -> float:
        return self.dither.period * self._step_time

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self._all_rounds)

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        if not isinstance(self.dither, Sinusoids):
            raise InputError("The analysis of a sampled scheme needs Sinusoids for its dither.")
        shift = np.exp(1j * frequencies)
        return self._resolvent(shift, (shift - 1) * (self._all_rounds @ phasors))

    def start(self, x0: Trajectory | None = None) -> Trial:
        """Begin a trial, in which you apply the inputs and report the measurements.

        Parameters
        ----------
        x0 : Trajectory, optional
            A result of this scheme to continue from.
        """
        return Trial(self.law, self._rule(), self.settings, repr(self), x0)

    def run(
        self,
        plant: Plant,
        steps: int | None = None,
        *,
        x0: Trajectory | None = None,
        progress: bool | None = None,
    ) -> Trajectory:
        """Seek on a plant, and return ``theta``, ``y``, ``u`` and ``z`` at each step.

        ``z`` is measured at θ, without dither. Ctrl-C returns the steps made so far.

        Parameters
        ----------
        plant : callable or System
            ``plant(u)`` returns a measurement for each agent. A system's time advances by the
            ``period`` for each input. Without one, a dynamic system is left to settle, and a
            static one is given a new draw of its noise, or else a second.
        steps : int, optional
            By default as many as fill ``settling_time``.
        x0 : Trajectory, optional
            A result of this scheme to continue from.
        progress : bool, optional
            By default a bar appears on long runs in a terminal or notebook.
        """
        if steps is None:
            if self.settling_time is None:
                raise InputError("Give steps=, since this scheme has no settling_time.")
            steps = math.ceil(self.settling_time / self._step_time - 1e-9)
        trial = self.start(x0)
        steps = as_count(steps, "steps")
        system, shape = as_plant(plant), self.theta0.shape
        if system is None or is_static(system):
            hold = self.period or StaticBench(plant, shape, None).hold
            return run_trial(trial, static_map(plant, shape), hold, steps, progress)

        hold, states = (self.period, {}) if self.period else self._settling(system)
        block = clocked(self.law, self._rule(), hold)
        loop = Diagram([isolated(system, shape), block], name="loop")
        empty = trial.result()
        states |= {f"{key}_before": value for key, value in empty.final_state.items()}
        # A run on a dynamic plant holds the plant's states too, and continues from them.
        start = x0 if x0 is not None and len(x0.final_state) > len(STEP_STATES) else states
        return run_loop(loop, hold, empty, self._step_time, steps, start, progress)

    def _settling(self, system: System) -> tuple[float, dict[str, Floats]]:
        """How long a dynamic plant needs to settle, and its states at rest at the start."""
        peak = self.dither.amplitude.reshape(self.theta0.shape)
        inward = np.where(self.theta0 + peak > self.law.input_bounds[1], -peak, peak)
        bench = bench_for(system, self.theta0, inward)
        assert isinstance(bench, DynamicBench)
        at_optimum = None if self._tuning is None else self._tuning.hold
        return max(bench.hold, at_optimum or 0.0), dict(bench.rest.run.final_state)


def _refuse_aliases(dither: Dither) -> None:
    if (hold := dither.spectrum.hold) and hold != round(hold):
        raise InputError(f"A sampled dither must hold for whole steps, got hold={hold:g}.")
    if not isinstance(dither, Sinusoids):
        return
    omega = dither.frequencies.ravel()
    folded = np.abs((omega + np.pi) % math.tau - np.pi)
    if (silent := np.flatnonzero(np.abs(np.sin(omega)) < SAME_FREQUENCY)).size:
        raise InputError(
            f"Dither signal {silent[0]}, at {omega[silent[0]]:g} rad a step, is zero at every "
            "sample. Keep the frequencies between 0 and π."
        )
    if pair := closest_pair(folded, SAME_FREQUENCY):
        raise InputError(
            f"Dither signals {pair[0]} and {pair[1]}, at {omega[pair[0]]:g} and "
            f"{omega[pair[1]]:g} rad a step, are aliases: their samples cannot be told apart. "
            "Keep the frequencies between 0 and π."
        )
