"""The base of the seeking laws, which add one dither to θ, and the record of their tuning."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, Shape, as_floats, as_number, frozen, per_entry
from dynsys.blocks.system import System
from dynsys.durations import duration
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.messages import Topology, whole_network
from schemes.dithers.base import Dither, require_dither, span
from schemes.dithers.sinusoids import Sinusoids
from schemes.seeking import stages
from schemes.seeking.assessment import Assessment, Criteria, Finding, assess
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.scheme import (
    ACCURACY_PERCENT,
    Bounds,
    Scheme,
    Setting,
    UpdateLaw,
    checked_bounds,
)

SeekerT = TypeVar("SeekerT", bound="Seeker")


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """The record of `tune`, which a scheme holds as ``tuning`` and prints below its settings.

    Parameters
    ----------
    probes : int
        How many times the plant was measured.
    plant_time : float
        How long a real plant would have taken for them, in seconds.
    hold : float or None
        How long a dynamic plant takes to settle for a probe, in seconds; None for a static one.
    accuracy : ndarray
        How close to the optimum each parameter is meant to end, in its own unit.
    noise : float
        The standard deviation of one probe of the cost.
    response : ndarray
        For each dither frequency, the plant's gain relative to its steady slope.
    """

    probes: int
    plant_time: float
    hold: float | None
    accuracy: Floats
    noise: float
    response: Floats

    def __repr__(self) -> str:
        text = (
            f"Tuned for an accuracy of {span(self.accuracy)}, as a design step on a simulator. It "
            f"used {self.probes:,} probes, which stand for {duration(self.plant_time)} of plant "
            "time"
        )
        if self.hold is None:
            text += (
                f" if this static plant takes {duration(self.plant_time / self.probes)} for each."
            )
        else:
            text += (
                f". The plant settles in {duration(self.hold)}, and answers the dither with "
                f"{span(self.response)} of its steady slope."
            )
        if self.noise:
            text += f" A probe has noise of deviation {self.noise:.2g}."
        return textwrap.fill(f"{text} settling_time counts none of this.", 96)


class Seeker(Scheme, System):
    """The base of the laws that `tune` builds. ``print(scheme)`` lists every setting.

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

    #: The law's tuning rules.
    Rules: ClassVar[type[TuningRules]]
    #: Whether it holds each input and then measures once, and so can wait for the plant.
    is_sampled: ClassVar[bool] = False

    _tuning: Tuning | None = None

    def _configure(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        bounds: Bounds,
        maximize: bool,
        settling_time: float | None,
        **own: Setting,
    ) -> None:
        """Check and keep the settings that all laws have. ``own`` are the law's further ones."""
        self.network = network
        self.dither = require_dither(dither)
        self.maximize = bool(maximize)
        agents = 1 if network is None else whole_network(network).agents
        shape = _parameter_shape(agents, dither, theta0)
        self.theta0 = frozen(per_entry(theta0, shape, "theta0"))
        self.gain = frozen(per_entry(gain, shape, "gain", sign="non-negative"))
        lower, upper = checked_bounds(bounds, self.theta0)
        if agents > 1 and _is_mixed(dither):
            raise InputError(f"A dither with mixing= is for one agent, but there are {agents}.")
        peak = dither.amplitude.reshape(shape)
        if (tight := upper - lower < 2 * peak).any():
            raise InputError(
                f"A dither of amplitude {peak[tight][0]:g} does not fit between the bounds "
                f"{lower[tight][0]:g} and {upper[tight][0]:g}. Use a smaller one."
            )
        self.law = UpdateLaw(
            network=network,
            agents=agents,
            dither=dither,
            theta0=self.theta0,
            signed_gain=self.gain if self.maximize else -self.gain,
            input_bounds=(lower, upper),
            theta_bounds=(lower + peak, upper - peak),
            warm_up=as_number(own.get("warm_up", 0.0), "warm_up", sign="non-negative"),
        )
        if settling_time:
            settling_time = as_number(settling_time, "settling_time", sign="positive")
        self.settling_time = settling_time
        self._settings = {
            "network": network,
            "dither": dither,
            "theta0": self.theta0,
            "bounds": None if bounds is None else (frozen(lower), frozen(upper)),
            "maximize": self.maximize,
            "gain": self.gain,
            **own,
            "settling_time": self.settling_time,
        }

    @property
    def settings(self) -> Mapping[str, Setting]:
        """The arguments that build this scheme, read-only."""
        settings = dict(self._settings)
        # A subclass lists the settings that it adds, and keeps them as attributes.
        for name in self.Rules.adjustable:
            if name not in settings:
                if not hasattr(self, name):
                    raise InputError(
                        f"{type(self).__name__}.Rules.adjustable lists {name}, so its constructor "
                        f"must keep that argument as self.{name}."
                    )
                settings[name] = getattr(self, name)
        return MappingProxyType(settings)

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
            tolerance = np.where(np.isfinite(width), ACCURACY_PERCENT * width / 100, peak)
        sign = -1.0 if self.maximize else 1.0
        criteria = Criteria(
            accuracy=tolerance,
            amplitude=peak,
            bounds=law.theta_bounds,
            period=self.base_period,
            warm_up=law.warm_up,
            sign=0.0 if self._is_game() else sign,
            follows_bounds=self._follows_bounds(),
            own_findings=self._own_findings,
        )
        return assess(result, criteria)

    def _is_game(self) -> bool:
        """Whether each of several agents seeks on its own measurement."""
        return self.law.agents > 1 and self._settings.get(self.Rules.consensus_setting) == 0

    def _follows_bounds(self) -> bool:
        """Whether θ finds the best point along a bound that it has met."""
        return not _is_mixed(self.dither)

    def _own_findings(self, result: Trajectory, found: list[Finding]) -> list[Finding]:
        """What only this law's own states show of a run."""
        return []


class DSPA(Seeker):
    """A law that multiplies the measurements by the dither, and moves θ by that product.

    The analysis averages the product, and so needs only `frequency_response` and `adaptation`.
    """

    def adaptation(self) -> list[System]:
        """Return the blocks from the demodulated signal ``_product`` to ``theta``.

        A continuous law runs them. For the sampled law they serve only the analysis.
        """
        return stages.descent(self.law, "_product")


def with_tuning(scheme: SeekerT, tuning: Tuning | None) -> SeekerT:
    """A new scheme, with the record of how it was tuned."""
    vars(scheme)["_tuning"] = tuning
    return scheme


def _is_mixed(dither: Dither) -> bool:
    return isinstance(dither, Sinusoids) and dither.mixing is not None


def _parameter_shape(agents: int, dither: Dither, theta0: ArrayLike) -> Shape:
    """That of the dither, unless the start is a matrix of the same size."""
    shape, size = dither.amplitude.shape, dither.amplitude.size
    if (given := as_floats(theta0, "theta0")).ndim == 2 and given.size == size:
        shape = given.shape
    if agents > 1 and (shape[0] != agents or len(shape) > 2):
        raise InputError(
            f"The dither has shape {shape}, but the network has {agents} agents. Give it a signal "
            f"for each: shape ({agents},), or ({agents}, k) for k parameters per agent."
        )
    return shape
