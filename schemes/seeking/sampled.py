"""D-SPA in discrete time."""

import math
from functools import cached_property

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
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids, closest_pair
from schemes.experiments.bench import DynamicBench, StaticBench, bench_for
from schemes.experiments.probing import Plant, as_plant, is_static, isolated, static_map
from schemes.seeking.base import Seeker
from schemes.seeking.law import Bounds
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.sampled_loop import run_loop
from schemes.seeking.sampled_step import StepRule, clocked, step_rule
from schemes.seeking.trial import Trial, run_trial, step_time


class SampledDSPA(Seeker, System):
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
    """

    name = "sampled D-SPA"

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
        common = (network, dither, theta0, gain, bounds, maximize, settling_time)
        limit = as_number(largest_move, "largest_move", sign="positive", infinite=True)
        self._configure(
            *common, rounds=self.rounds, period=self.period, warm_up=warm_up, largest_move=limit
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
        limits = step_time(self.settings), self.settings["largest_move"]
        dense = self.rounds > 1 and self.law.agents <= min(8 * self.rounds, 5000)
        if self._fixed is None or dense:
            return step_rule(self.law, sparse.csr_array(self._all_rounds), 1, *limits)
        return step_rule(self.law, self._fixed.weights, self.rounds, *limits)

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
        return self.dither.period * step_time(self.settings)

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
        if steps is None and self.settling_time is None:
            raise InputError("Give steps=, since this scheme has no settling_time.")
        time = step_time(self.settings)
        count = math.ceil(self.settling_time / time - 1e-9) if steps is None else steps
        trial, count = self.start(x0), as_count(count, "steps")
        system, shape = as_plant(plant), self.theta0.shape
        if system is None or is_static(system):
            hold = self.period or StaticBench(plant, shape, None).hold
            return run_trial(trial, static_map(plant, shape), hold, count, progress)
        hold, states = (self.period, {}) if self.period else self._settling(system)
        block = clocked(self.law, self._rule(), hold)
        loop, empty = Diagram([isolated(system, shape), block], name="loop"), trial.result()
        states |= {f"{key}_before": value for key, value in empty.final_state.items()}
        start = x0 if x0 is not None and len(x0.final_state) > 2 else states
        return run_loop(loop, hold, empty, time, count, start, progress)

    def _settling(self, system: System) -> tuple[float, dict[str, Floats]]:
        """How long a dynamic plant needs to settle, and its states at rest at the start."""
        peak = self.dither.amplitude.reshape(self.theta0.shape)
        inward = np.where(self.theta0 + peak > self.law.input_bounds[1], -peak, peak)
        bench = bench_for(system, self.theta0, inward)
        assert isinstance(bench, DynamicBench)
        at_optimum = self._tuning and self._tuning.hold
        return max(bench.hold, at_optimum or 0.0), dict(bench.rest.run.final_state)


def _refuse_aliases(dither: Dither) -> None:
    if (hold := dither.spectrum.hold) and hold != round(hold):
        raise InputError(f"A sampled dither must hold for whole steps, got hold={hold:g}.")
    if not isinstance(dither, Sinusoids):
        return
    omega = dither.frequencies.ravel()
    folded = np.abs((omega + np.pi) % math.tau - np.pi)
    if (silent := np.flatnonzero(np.abs(np.sin(omega)) < 1e-9)).size:
        raise InputError(
            f"Dither signal {silent[0]}, at {omega[silent[0]]:g} rad a step, is zero at every "
            "sample. Keep the frequencies between 0 and π."
        )
    if pair := closest_pair(folded, 1e-9):
        raise InputError(
            f"Dither signals {pair[0]} and {pair[1]}, at {omega[pair[0]]:g} and "
            f"{omega[pair[1]]:g} rad a step, are aliases: their samples cannot be told apart. "
            "Keep the frequencies between 0 and π."
        )
