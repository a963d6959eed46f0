"""The gain and the settling time of a law with one dither, for a stated accuracy.

On average θ' = −α · mean(μ²) · ρ · (the slope of the cost) / (the agents that share it), where ρ is
the plant's response relative to its steady slope. Times are in the law's own unit.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, per_entry
from schemes.consensus.messages import as_messages
from schemes.dithers.base import Dither
from schemes.dithers.switched import RandomSigns
from schemes.experiments.settling import StartUp
from schemes.seeking.filters import Filters, corners
from schemes.seeking.scheme import Setting
from schemes.survey.probes import TINY, Axes
from schemes.survey.record import Survey
from schemes.survey.request import Request

#: Noise, ripple and bias may each move θ by the accuracy over this.
ACCURACY_PARTS = 3
_AMPLITUDES_IN_RADIAN = 0.5  # that θ may move while the slowest dither turns by a radian
_UNSENT_SHARE = 0.1  # of a threshold: the error of a message that is in phase with the dither
#: The rivals' ripple is α times their swing in a measurement, over the spacing of the frequencies.
_MOST_RIVALS_RIPPLE = 2.0
_BIAS_PER_RIVALS_RIPPLE = 0.2  # in amplitudes; measured on Cournot games
_LEAST_RESPONSE_AT_START = 1 / 3  # one below that is a distortion, which the search avoids
_EXTRA_PERIODS = 2  # after θ has arrived, over which its mean is taken
_FEWEST_PERIODS = 8  # twice what `assess` needs


class Response(NamedTuple):
    """How the plant answers a dither. Arrays have an entry for each frequency."""

    gain: Floats  # relative to the steady slope
    phase: Floats  # the lag, in radians
    #: How far the dynamics move the point at which θ rests, in accuracies.
    bias: float = 0.0
    #: How badly one gain and phase fit the slopes at all the test points; up to 1 is harmless.
    distortion: float = 0.0
    #: The gain at the start, relative to that at the optimum.
    at_start: float = 1.0

    @classmethod
    def steady(cls, size: int) -> "Response":
        """That of a plant that has settled at every measurement."""
        return cls(np.ones(size), np.zeros(size))

    def misfit(self, band: float) -> float:
        """At most 1 if it follows the steady slope, in size to within a factor ``band``."""
        gain_error = np.abs(np.log(self.gain)).max() / np.log(band)
        return float(max(ACCURACY_PARTS * self.bias, self.distortion, gain_error))


class Conditions(NamedTuple):
    """What a dither meets at its frequencies, whatever its amplitude."""

    dither: Dither
    settings: dict[str, Setting]  # from the law's rules, and from the caller
    fastest_rate: float  # that the loop's lags leave well damped
    response: Response
    noise: Floats  # the density S in each parameter's cost
    lag: float
    drift: Floats  # the speed of each parameter's optimum
    start_up: StartUp


class Design:
    """The largest gain that every limit allows, for one size of dither, and what follows from it.

    Each limit is on the rate of the fastest mode. Errors are in units of the accuracy.

    Attributes
    ----------
    gain : ndarray
        α, for each parameter.
    rate : float
        The rate of the fastest mode.
    deviation, tracking_error, message_error : float
        What noise, the optimum's drift and a threshold on the messages each do to θ.
    """

    def __init__(
        self, request: Request, survey: Survey, axes: Axes, conditions: Conditions
    ) -> None:
        self.request, self.survey, self.axes, self.conditions = request, survey, axes, conditions
        self._accuracy = np.where(request.accuracy, request.accuracy, np.inf)
        self._flattest, self._steepest = self._curvature_range()

        power = conditions.dither.spectrum.mean_square * axes.lengths**2
        #: The rate along each axis at a gain of one.
        self._rate_per_gain = (
            power * conditions.response.gain * survey.curvature / request.sharing_agents
        )
        self._moving = self._rate_per_gain > 0
        #: The gain that gives the fastest mode a rate of one.
        self._gain_per_rate = 1 / np.where(
            self._moving, self._steepest * self._rate_per_gain, np.inf
        )
        if axes.basis is not None:  # a dither that mixes its axes needs one gain for all
            self._gain_per_rate = np.full(power.size, self._gain_per_rate.min())

        self.rate = min(
            conditions.fastest_rate,
            self._travel_limit(),
            self._ripple_limit(),
            self._rivals_limit(),
            self._noise_limit(),
        )
        self.gain: Floats = self.rate * self._gain_per_rate
        if "gain" in conditions.settings:
            given = conditions.settings["gain"]
            self._adopt_gain(per_entry(given, request.shape, "gain", sign="non-negative").ravel())

        rates = self.gain * self._rate_per_gain
        slowest = min(rates[rates > 0].min(initial=np.inf), self.rate)
        self.settling_time = self._settling_time(slowest)
        self.deviation = float(np.sqrt(self._variance(self.gain).max()))
        self.tracking_error = self._tracking_error(slowest)
        self.message_error = self._message_error()

    @property
    def error(self) -> float:
        """How far θ is likely to be from the optimum once it has settled."""
        return self.noise_error + self.tracking_error + self.message_error

    @property
    def noise_error(self) -> float:
        """Two standard deviations."""
        return 2 * self.deviation

    def settings(self) -> dict[str, Setting]:
        """The settings that follow from the gain. Times are in the unit of the law's runs."""
        warm_up = self.conditions.settings.get("warm_up", self._warm_up())
        return {
            "gain": self.gain.reshape(self.request.shape),
            "warm_up": warm_up,
            "settling_time": self.settling_time + warm_up,
        }

    def _curvature_range(self) -> tuple[float, float]:
        """The flattest and the steepest curvature that the gain must suit."""
        return self.survey.flattest, max(self.survey.steepest, self.survey.steepest_on_way)

    def _adopt_gain(self, given: Floats) -> None:
        self.gain = given

    def _travel_limit(self) -> float:
        """θ must move little while the dither reads the slope, even where that is steepest."""
        if self.survey.slopes is None:
            return np.inf
        mean_square = self.conditions.dither.spectrum.mean_square
        speed_per_rate = self._gain_per_rate.max() * mean_square * self._largest_swing()
        return float(self._speed_limit() / speed_per_rate)

    def _largest_swing(self) -> float:
        """The most that the dither changes the cost on the way to the optimum."""
        assert self.survey.slopes is not None
        swings = self.survey.slopes * self.axes.lengths * self.conditions.response.gain
        return float(np.linalg.norm(swings, axis=1).max() + TINY)

    def _speed_limit(self) -> float:
        """Of θ, in amplitudes for each unit of time."""
        return self._speed_on_static_plant() * self._weakest_response()

    def _speed_on_static_plant(self) -> float:
        return _AMPLITUDES_IN_RADIAN * self.conditions.dither.spectrum.lowest

    def _weakest_response(self) -> float:
        """The plant attenuates the dither by this factor, but not the slower motion of θ."""
        return float(min(self.conditions.response.gain.min(), 1.0))

    def _ripple_limit(self) -> float:
        """The dither shakes θ, unless the law has filters that keep it out."""
        return np.inf

    def _rivals_limit(self) -> float:
        """In a game the rivals' dithers shake θ, and a large ripple passes for a slope."""
        if self.survey.rivals is None:
            return np.inf
        bias_per_ripple = ACCURACY_PARTS * _BIAS_PER_RIVALS_RIPPLE * self.axes.peaks + TINY
        allowed = np.minimum(_MOST_RIVALS_RIPPLE, self._accuracy / bias_per_ripple)
        # The frequencies are 2π/period apart.
        swing = self._gain_per_rate * self._rivals_swings() * self.conditions.dither.period
        return float((allowed * math.tau / (swing + TINY)).min())

    def _rivals_swings(self) -> Floats:
        """For each parameter, how far the rivals' dithers move its agent's cost."""
        if self.survey.rivals is None:
            return np.zeros(self.axes.lengths.size)
        swings = np.linalg.norm(self.survey.rivals * self.axes.lengths, axis=1)
        return np.asarray(swings[self.survey.probes.owners])

    def _noise_limit(self) -> float:
        """Noise gets its part of the accuracy, or more if a drift would leave a larger error."""
        variance_per_rate = self._variance(self._gain_per_rate).max()
        if not variance_per_rate:
            return np.inf
        within_accuracy = 1 / (ACCURACY_PARTS**2 * variance_per_rate)
        # The error is 2 √(variance_per_rate · rate) + tracking / rate.
        tracking = self._tracking_error(1 / self._steepest)
        least_error = (tracking**2 / variance_per_rate) ** (1 / 3)
        return float(max(within_accuracy, least_error))

    def _variance(self, gain: Floats) -> Floats:
        """Of each parameter under noise, over its accuracy squared."""
        survey, conditions = self.survey, self.conditions
        noise = conditions.noise
        if isinstance(conditions.dither, RandomSigns):  # those of the rivals are noise too
            noise = noise + self._rivals_swings() ** 2 * conditions.dither.hold
        stiffness = conditions.response.gain * survey.curvature * survey.flattest
        along_axes = gain * noise / (2 * self.request.sharing_agents * stiffness)
        variance = self.axes.spread(along_axes, power=2)
        # A parameter that the slope presses against a bound is moved less.
        tolerance = np.maximum(self._accuracy, ACCURACY_PARTS * survey.beyond_bound)
        return np.asarray(variance / (self._accuracy * tolerance))

    def _tracking_error(self, slowest: float) -> float:
        """A first-order loop trails a ramp by its speed over the loop's rate."""
        speed = self.request.in_accuracies(self.conditions.drift).max()
        return float(speed / (slowest * self._flattest))

    def _message_error(self) -> float:
        """A change below the threshold reaches no neighbour, so its agent seeks alone."""
        network = self.request.consensus_network
        if network is None:
            return 0.0
        unsent = self.request.sharing_agents * as_messages(network).threshold * _UNSENT_SHARE
        swing_per_distance = self.survey.curvature * self.survey.flattest * self.axes.lengths
        swing_at_accuracy = swing_per_distance[self._moving] * self._accuracy[self._moving]
        return float((unsent / (swing_at_accuracy + TINY)).max(initial=0.0))

    def _settling_time(self, slowest: float) -> float:
        """A whole number of base periods."""
        conditions, period = self.conditions, self.conditions.dither.period
        at_start = float(np.clip(conditions.response.at_start, _LEAST_RESPONSE_AT_START, 1.0))
        time = self._travel_time(slowest * at_start) + 2 * conditions.lag
        periods = math.ceil(time / period - 1e-9) + _EXTRA_PERIODS
        return max(periods, _FEWEST_PERIODS) * period

    def _travel_time(self, slowest: float) -> float:
        """From the start to the optimum, if the slowest axis has this rate."""
        return self.survey.transient / slowest

    def _distance_in_amplitudes(self) -> float:
        """From the start to the optimum."""
        way = self.survey.optimum - self.request.start
        return float(np.linalg.norm(np.linalg.solve(self.axes.matrix(), way)))

    def _warm_up(self) -> float:
        """The seconds until the plant's own start no longer moves θ by an amplitude."""
        times, distances = self.conditions.start_up
        moves = self._moves_from(distances * self.gain.max() / self.request.sharing_agents)
        if moves.max() <= 1:
            return 0.0
        spacing = times[1]
        plant_time = float(times[moves > 1][-1] + spacing)
        return plant_time + self._recovery_time(moves.max())

    def _moves_from(self, speeds: Floats) -> Floats:
        """How far offsets in the measurements move θ: their speed acts for about a radian."""
        return speeds / self.conditions.dither.spectrum.lowest

    def _recovery_time(self, move: float) -> float:
        """Until the law's filter has forgotten a disturbance worth so many amplitudes."""
        low_pass, high_pass = Filters.among(self.conditions.settings)
        slowest = low_pass if high_pass is None else high_pass
        if slowest is None:
            return 0.0
        return (math.log(move) + 1) / float(corners(slowest).min())
