"""D-SPA in discrete time, for plants that can only be evaluated."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, as_count
from dynsys.errors import InputError
from dynsys.network.network import Network, require_network
from dynsys.network.spectrum import DENSE
from dynsys.simulation.trajectory import Trajectory
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids, closest_pair
from schemes.experiments.probing import Plant, as_function
from schemes.seeking.base import Seeker
from schemes.seeking.law import Bounds
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.trial import Trial, run_trial


class SampledDSPA(Seeker):
    """Distributed extremum seeking in steps, each of which evaluates the plant twice.

    ::

        ΔJ = J(θ + μ(k)) − J(θ)        y⁺ = Wⁿ (y + ΔJ)        θ⁺ = θ − α (y⁺ − y) ⊙ μ(k)

    The dither is sampled at t = k, so its frequencies are in radians per step, and times count
    steps. `run` drives a function; `start` serves a plant elsewhere. Source: Xu (2016), (4.31).

    Parameters
    ----------
    network : Network or None
        A connected network with doubly stochastic weights W. None is one agent.
    dither, theta0, gain, bounds, maximize, settling_time
        As for `BasicDSPA`.
    rounds : int, optional
        n_β, the rounds of consensus in each step. Zero seeks the Nash point.
    """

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
    ) -> None:
        self.rounds = as_count(rounds, "rounds", minimum=0)
        self._fixed = None if network is None else require_network(network)
        common = (network, dither, theta0, gain, bounds, maximize, settling_time)
        self._configure(*common, rounds=self.rounds)
        if self._fixed is not None and self.rounds:
            self._fixed.require_connected("Sampled D-SPA")
            if not self._fixed.spec.stochastic.doubly:
                raise InputError(
                    f"Sampled D-SPA needs doubly stochastic weights, and {network!r} has none. "
                    "Use an undirected or balanced graph with its default weights."
                )
        _refuse_aliases(dither)

    def __repr__(self) -> str:
        return f"<SampledDSPA: {self.law.agents} agents, {self.rounds} rounds a step>"

    @cached_property
    def _all_rounds(self) -> Floats:
        weights = np.ones((1, 1)) if self._fixed is None else self._fixed.weights.toarray()
        return np.linalg.matrix_power(weights, self.rounds)

    def _mix(self, values: Floats) -> Floats:
        if self._fixed is None or self.law.agents <= max(DENSE, min(8 * self.rounds, 5000)):
            return self._all_rounds @ values
        for _ in range(self.rounds):
            values = self._fixed.weights @ values
        return values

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
        return Trial(self.law, self._mix, self.settings, repr(self), x0)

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
            ``plant(u)`` returns a measurement for each agent. A dynamic system is left to settle.
        steps : int, optional
            By default ``settling_time``.
        x0 : Trajectory, optional
            A result of this scheme to continue from.
        progress : bool, optional
            By default a bar appears on long runs in a terminal or notebook.
        """
        if steps is None and self.settling_time is None:
            raise InputError("Give steps=, since this scheme has no settling_time.")
        count = math.ceil(self.settling_time or 0) if steps is None else as_count(steps, "steps")
        function = as_function(plant, self.theta0, self.dither.amplitude.reshape(self.theta0.shape))
        return run_trial(self.start(x0), function, count, progress)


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
