"""The gain, the amplitude and the settling time for a stated accuracy.

On average θ' = −α · mean(μ²) · ρ · (the slope of the cost) / (the agents that share it), where ρ is
the plant's response relative to its steady slope.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, per_entry
from schemes.consensus.messages import as_messages
from schemes.dithers.base import Dither
from schemes.dithers.switched import RandomSigns
from schemes.seeking.newton import SPEED
from schemes.seeking.scheme import Setting
from schemes.tuning.probes import Axes
from schemes.tuning.request import Request
from schemes.tuning.response import Response
from schemes.tuning.rules import loop_rate
from schemes.tuning.survey import Survey

_SPEED = 0.5  # amplitudes that θ may move in a radian of the slowest dither
_STRIDE = 0.1  # of its scale, that θ may move in one step of the sampled scheme
_PROGRESS = 0.3  # of the largest move, that such a step makes towards the optimum
_UNSENT = 0.1  # of a threshold, the error of a message that is in phase with the dither
_RIVALS = 2.0  # α times the rivals' swing in a measurement, over the spacing of the frequencies
_RIVALS_BIAS = 0.2  # amplitudes by which θ then misses, for each unit of that; from Cournot games
_FEWEST_PERIODS = 8


class Conditions(NamedTuple):
    """What a dither meets at its frequencies. Times are in the scheme's own unit."""

    dither: Dither  # of any amplitude
    settings: dict[str, Setting]
    response: Response
    noise: Floats  # the density S in each parameter's cost
    lag: float
    drift: Floats  # the speed of each parameter's optimum
    offset: float  # how far the measurements move as the plant comes to rest at the start


class Design(NamedTuple):
    """A dither's size, and the gain for it. Errors are in units of the accuracy."""

    conditions: Conditions
    axes: Axes
    gain: Floats  # α
    rate: float  # of the fastest mode
    largest_move: float  # of a step, in amplitudes
    settling_time: float
    deviation: float
    tracking_error: float
    message_error: float

    @property
    def error(self) -> float:
        """How far θ is likely to be from the optimum once it has settled."""
        return 2 * self.deviation + self.tracking_error + self.message_error


def best_design(
    request: Request, survey: Survey, choices: list[Axes], conditions: Conditions
) -> Design:
    """The smallest dither that is as accurate, and nearly as fast, as any."""
    designs = [_Sizing(request, survey, axes, conditions).design() for axes in choices]
    least_error = max(min(design.error for design in designs) * 1.05, 1.0)
    accurate = [design for design in designs if design.error <= least_error]
    least_time = min(design.settling_time for design in accurate)
    return next(design for design in accurate if design.settling_time <= 1.1 * least_time)


class _Sizing:
    """The limits on the rate of the fastest mode, for one size of dither."""

    def __init__(
        self, request: Request, survey: Survey, axes: Axes, conditions: Conditions
    ) -> None:
        self.request, self.survey, self.axes, self.conditions = request, survey, axes, conditions
        self.sharing = 1 if request.is_game else request.agents
        self.accuracy = np.where(request.accuracy, request.accuracy, np.inf)
        #: Whether the scheme limits its speed by itself, and so can have the gain of the optimum.
        self.limited = request.is_detailed and request.scheme in ("newton", "sampled")
        self.steepest = max(survey.steepest, 0.0 if self.limited else survey.steepest_on_way)
        if request.scheme == "newton":
            self.steepest = 1.0
        self.flattest = 1.0 if request.scheme == "newton" else survey.flattest
        power = conditions.dither.spectrum.mean_square * axes.lengths**2
        #: The rate of each axis for a unit gain.
        self.response = power * conditions.response.gain * survey.curvature / self.sharing
        self.moving = self.response > 0
        #: The gain that gives the fastest mode a unit rate. A mixed dither needs one for all.
        self.unit_gain = self.moving / np.where(self.moving, self.steepest * self.response, 1.0)
        if axes.basis is not None:
            self.unit_gain = np.full(power.size, self.unit_gain.min())

    def design(self) -> Design:
        request, conditions = self.request, self.conditions
        rate = min(
            loop_rate(request, conditions.dither, conditions.settings, conditions.lag),
            self._travel_limit(),
            self._ripple_limit(),
            self._rival_limit(),
            self._noise_limit(),
        )
        gain: Floats = rate * self.unit_gain
        if "gain" in request.overrides:
            given = per_entry(request.overrides["gain"], request.shape, "gain", sign="non-negative")
            if request.scheme == "newton":
                rate = float(given.max()) or rate
            gain = rate * self.unit_gain if request.scheme == "newton" else given.ravel()
        rates = gain * self.response
        slowest = min(rates[rates > 0].min(initial=np.inf), rate)
        return Design(
            conditions,
            self.axes,
            gain,
            rate,
            self._largest_move(),
            self._settling_time(slowest),
            float(np.sqrt(self._variance(gain).max())),
            self._tracking_error(slowest),
            self._message_error(),
        )

    def _travel_limit(self) -> float:
        """θ must move little while the dither reads the slope, even where that is steepest."""
        survey, axes = self.survey, self.axes
        if survey.slopes is None or survey.hessian is None or self.request.scheme == "newton":
            return np.inf
        gains = self.conditions.response.gain
        swing = np.linalg.norm(survey.slopes * axes.lengths * gains, axis=1).max() + 1e-300
        if not self.limited:
            speed = self.unit_gain.max() * self.conditions.dither.spectrum.mean_square * swing
            return float(self._speed_limit() / speed)
        # The largest move is to cut only what is steeper than a quadratic: it distorts the way.
        quadratic = self._matrix().T @ survey.hessian @ (self.request.start - survey.optimum)
        swing = min(swing, np.linalg.norm(quadratic * gains) + 1e-300)
        return float(self._largest_move() / (self.unit_gain.max() * swing))

    def _speed_limit(self) -> float:
        """In amplitudes for each unit of time."""
        gain = min(self.conditions.response.gain.min(), 1.0)
        speed = _SPEED * self.conditions.dither.spectrum.lowest
        if self.request.is_scalar:
            return float(1.6 * speed * math.sqrt(gain))  # no other slope is disturbed by the move
        return float(speed * gain)

    def _largest_move(self) -> float:
        """Of a step of the sampled scheme, in amplitudes."""
        request, response = self.request, self.conditions.response
        if not self.limited or "gain" in request.overrides:
            return np.inf
        reach = np.maximum(request.scale, np.abs(self.survey.optimum - request.start))
        stride = max(_STRIDE / (self.axes.peaks / reach).max(), 1.0)
        # What has not settled of the last move gets into ΔJ.
        unsettled = min(np.abs(response.gain * np.exp(1j * response.phase) - 1).max(), 1.0)
        return float(min(stride, 2 * self._speed_limit() / max(unsettled, 1e-9)))

    def _ripple_limit(self) -> float:
        """Without a low-pass filter, the dither shakes θ."""
        if self.request.scheme == "basic":
            # The improvement itself drives a ripple of α · a · y / ω: keep it below a. Behind
            # a lag, some of it is in phase with the dither.
            level = (abs(self.survey.improvement) + self.conditions.offset) / self.sharing
            lowest = self.conditions.dither.spectrum.lowest / (3 if self.conditions.lag else 1)
            return float(lowest / (self.unit_gain.max() * level + 1e-300))
        if self.request.scheme == "sampled" and self.request.is_detailed:
            # The curvature adds half of μᵀ H μ to every ΔJ.
            change = (self.survey.curvature * self.axes.lengths**2).sum() / 2
            return float((self.accuracy / (3 * self.unit_gain * change * self.axes.peaks)).min())
        return np.inf

    def _rival_limit(self) -> float:
        """In a game the rivals' dithers shake θ, and a large ripple passes for a slope."""
        if self.survey.rivals is None:
            return np.inf
        ripple = self.unit_gain * self._rival_swings() * self.conditions.dither.period
        allowed = np.minimum(_RIVALS, self.accuracy / (3 * _RIVALS_BIAS * self.axes.peaks + 1e-300))
        return float((allowed * math.tau / (ripple + 1e-300)).min())

    def _rival_swings(self) -> Floats:
        """For each parameter, how far the rivals' dithers move its agent's cost."""
        if self.survey.rivals is None:
            return np.zeros(self.axes.lengths.size)
        swings = np.linalg.norm(self.survey.rivals * self.axes.lengths, axis=1)
        return np.asarray(swings[self.survey.probes.owners])

    def _variance(self, gain: Floats) -> Floats:
        """Of each parameter, over its accuracy squared. Against a bound, noise moves it less."""
        survey, conditions = self.survey, self.conditions
        stiffness = conditions.response.gain * survey.curvature * survey.flattest
        noise = conditions.noise
        if isinstance(conditions.dither, RandomSigns):  # those of the rivals are noise too
            noise = noise + self._rival_swings() ** 2 * conditions.dither.hold
        variance = self.axes.spread(gain * noise / (2 * self.sharing * stiffness), 2)
        return np.asarray(
            variance / (self.accuracy * np.maximum(self.accuracy, 3 * survey.pressure))
        )

    def _tracking_error(self, slowest: float) -> float:
        return float((self.conditions.drift / self.accuracy).max() / (slowest * self.flattest))

    def _noise_limit(self) -> float:
        """A deviation of a third of the accuracy, unless a drift then leaves a larger error."""
        variance = self._variance(self.unit_gain).max()
        if not variance:
            return np.inf
        tracking = self._tracking_error(1 / self.steepest)
        # 2 √(variance · rate) + tracking / rate is least at this rate.
        return float(max(1 / (9 * variance), (tracking**2 / variance) ** (1 / 3)))

    def _message_error(self) -> float:
        """A change below the threshold reaches no neighbour, so its agent seeks alone."""
        request = self.request
        if request.network is None or self.sharing == 1:
            return 0.0
        swing = self.survey.curvature * self.survey.flattest * self.axes.lengths
        unsent = self.sharing * as_messages(request.network).threshold * _UNSENT
        visible = swing[self.moving] * self.accuracy[self.moving]
        return float((unsent / (visible + 1e-300)).max(initial=0.0))

    def _settling_time(self, slowest: float) -> float:
        survey, dither = self.survey, self.conditions.dither
        slowest *= float(np.clip(self.conditions.response.at_start, 1 / 3, 1.0))
        time = survey.transient / slowest
        way = survey.optimum - self.request.start
        distance = np.linalg.norm(np.linalg.solve(self._matrix(), way)) if self.limited else 0.0
        if self.request.scheme == "sampled" and survey.steepest_on_way > survey.steepest:
            time += distance / (_PROGRESS * self._largest_move())
        if self.request.scheme == "newton":
            decays = math.log(max((4 * np.abs(way) / self.accuracy).max(), math.e))
            # Where the Hessian changes on the way, its estimate takes time to follow.
            changes = 3 * math.log(max(survey.steepest_on_way * survey.flattest, 1.0))
            time = (max(survey.transient * survey.flattest, decays + 1) + changes) / slowest
            time += distance / (SPEED * self.conditions.settings["low_pass"])
        periods = math.ceil((time + 2 * self.conditions.lag) / dither.period - 1e-9) + 2
        return max(periods, _FEWEST_PERIODS) * dither.period

    def _matrix(self) -> Floats:
        return np.column_stack([self.axes.axis(k) for k in range(self.axes.lengths.size)])
