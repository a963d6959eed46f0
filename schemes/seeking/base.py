"""What the schemes with one dither and one gain share: their checked settings and criteria."""

from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, as_floats, as_number, frozen, per_entry
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.messages import Topology, whole_network
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids
from schemes.seeking.assessment import Assessment, Criteria, Finding, assess
from schemes.seeking.law import Bounds, UpdateLaw, checked_bounds
from schemes.seeking.record import Tuning
from schemes.seeking.scheme import Scheme

SeekerT = TypeVar("SeekerT", bound="Seeker")


class Seeker(Scheme):
    """The base of the seeking schemes. ``print(scheme)`` lists every setting.

    Attributes
    ----------
    network : Network, Switching, Messages or None
        As given.
    dither : Dither
        As given.
    theta0, gain : ndarray
        One entry for each parameter.
    maximize : bool
        As given.
    settling_time : float or None
        How long to run, as given or as `tune` estimated it.
    """

    _tuning: Tuning | None = None

    def _configure(
        self,
        network: Topology | None,
        dither: Dither,
        theta0: ArrayLike,
        gain: ArrayLike,
        bounds: Bounds,
        maximize: bool,
        settling_time: float | None,
        **more: object,
    ) -> None:
        if not isinstance(dither, Dither):
            raise InputError(
                f"dither must be schemes.Sinusoids, SquareWaves or RandomSigns, got {dither!r:.60}."
            )
        self.network, self.dither, self.maximize = network, dither, bool(maximize)
        agents = 1 if network is None else whole_network(network).agents
        shape = _parameter_shape(network, agents, dither, theta0)
        self.theta0 = frozen(per_entry(theta0, shape, "theta0"))
        self.gain = frozen(per_entry(gain, shape, "gain", sign="non-negative"))
        lower, upper = checked_bounds(bounds, self.theta0)
        if agents > 1 and isinstance(dither, Sinusoids) and dither.mixing is not None:
            raise InputError(f"A dither with mixing= is for one agent, but there are {agents}.")
        peak = dither.amplitude.reshape(shape)
        if (tight := upper - lower < 2 * peak).any():
            raise InputError(
                f"A dither of amplitude {peak[tight][0]:g} does not fit between the bounds "
                f"{lower[tight][0]:g} and {upper[tight][0]:g}. Use a smaller one."
            )
        signed_gain = self.gain if self.maximize else -self.gain
        limits = (lower, upper), (lower + peak, upper - peak)
        warm_up = as_number(more.get("warm_up", 0.0), "warm_up", sign="non-negative")
        self.law = UpdateLaw(network, agents, dither, self.theta0, signed_gain, *limits, warm_up)
        self.settling_time = settling_time and as_number(
            settling_time, "settling_time", sign="positive"
        )
        self._settings = {
            "network": network,
            "dither": dither,
            "theta0": self.theta0,
            "bounds": None if bounds is None else (frozen(lower), frozen(upper)),
            "maximize": self.maximize,
            "gain": self.gain,
            **more,
            "settling_time": self.settling_time,
        }

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        """Return what the agents demodulate when the measurements are sinusoids.

        Parameters
        ----------
        frequencies : ndarray
            In rad/s, or per step for the sampled scheme.
        phasors : ndarray, shape (agents, frequencies)
            The complex amplitude of each measurement.
        """
        raise NotImplementedError

    @property
    def tuning(self) -> Tuning | None:
        """What `tune` spent and found; None for a scheme that was built by hand."""
        return self._tuning

    @property
    def base_period(self) -> float:
        """The dither's base period, in the time unit of a run."""
        return self.dither.period

    def replace(self, **changes: object) -> Self:
        """Return the same scheme with other values for some settings.

        Parameters
        ----------
        **changes
            Any of `settings`.
        """
        return with_tuning(super().replace(**changes), self._tuning)

    def __str__(self) -> str:
        return super().__str__() + ("" if self._tuning is None else f"\n{self._tuning}")

    def assess(self, result: Trajectory, *, accuracy: ArrayLike | None = None) -> Assessment:
        """Judge from a run alone whether θ has settled. Printed, it says what to change.

        Parameters
        ----------
        result : Trajectory
            A run of this scheme, recorded over its whole length.
        accuracy : float or array_like, optional
            How far θ may be from its rest, in its own unit. By default what the scheme was tuned
            for, else 1% of the range between the bounds, else one amplitude.
        """
        law, shape = self.law, self.theta0.shape
        peak = self.dither.amplitude.reshape(shape)
        if accuracy is not None:
            tolerance = per_entry(accuracy, shape, "accuracy", sign="positive")
        elif self._tuning is not None:
            tolerance = self._tuning.accuracy
        else:
            width = law.input_bounds[1] - law.input_bounds[0]
            tolerance = np.where(np.isfinite(width), width / 100, peak)
        nash = law.agents > 1 and 0 in map(self._settings.get, ("consensus_gain", "rounds"))
        sign = 0.0 if nash else -1.0 if self.maximize else 1.0
        times = self.base_period, law.warm_up
        criteria = Criteria(tolerance, peak, law.theta_bounds, *times, sign, self._follows_bounds())
        return assess(result, criteria._replace(own_findings=self._own_findings))

    def _own_findings(self, result: Trajectory, found: list[Finding]) -> list[Finding]:
        return []

    def _follows_bounds(self) -> bool:
        return not isinstance(self.dither, Sinusoids) or self.dither.mixing is None


def with_tuning(scheme: SeekerT, tuning: Tuning | None) -> SeekerT:
    """A new scheme, with the record of how it was tuned."""
    vars(scheme)["_tuning"] = tuning
    return scheme


def _parameter_shape(
    network: Topology | None, agents: int, dither: Dither, theta0: ArrayLike
) -> tuple[int, ...]:
    shape, size = dither.amplitude.shape, dither.amplitude.size
    if (given := as_floats(theta0, "theta0")).ndim == 2 and given.size == size:
        shape = given.shape
    if network is not None and (shape[0] != agents or len(shape) > 2) and agents > 1:
        raise InputError(
            f"The dither has shape {shape}, but the network has {agents} agents. Give it a signal "
            f"for each: shape ({agents},), or ({agents}, k) for k parameters per agent."
        )
    return shape
