"""The dither's axes, and the amplitudes that a plant allows along them."""

import numpy as np

from dynsys.arguments import Floats
from schemes.consensus.messages import as_messages
from schemes.survey.probes import Axes
from schemes.survey.record import Survey
from schemes.survey.request import AMPLITUDE_FRACTION, Request

#: The largest amplitude as a share of a parameter's scale: as a rule, and where a weak response
#: would be lost.
_MAX_FRACTION = 0.05
MAX_FRACTION_IF_NEEDED = 0.1
_CANDIDATES = 25  # from 1/160 to 1/10, each is then 12% larger than the last
#: Accuracies by which θ may stay short of a bound: the least amplitude, over the default accuracy.
_SHORT_OF_BOUND = 0.625
_ROTATION_SPEEDUP = 2.0  # how much sooner a dither along the Hessian's axes must settle
_NEGLIGIBLE_NOISE = 0.01  # of the change in the cost over one accuracy

_ALLOWED_BIAS = 0.25  # accuracies, from the cost's asymmetry
_MOST_SHRINKINGS = 5
_MOST_EXCESS = 10  # of the bias over what is allowed, up to which it is trusted to go as a²
_SHRINKING_MARGIN = 0.9


class Amplitudes:
    """The dithers among which the design takes the least that serves."""

    def __init__(self, request: Request) -> None:
        self.request = request

    @property
    def are_free(self) -> bool:
        """Whether `tune` chooses them. A D-SPA gain means nothing apart from its amplitude."""
        return self.request.amplitude is None and not self.request.gain_given

    def prefers_rotation(self, plain: Survey, rotated: Survey) -> bool:
        """Whether to dither along the Hessian's axes, and not along the parameters."""
        plain_time = plain.transient * plain.steepest_on_way
        rotated_time = rotated.transient * rotated.steepest_on_way
        return plain_time > _ROTATION_SPEEDUP * rotated_time

    def candidates(self, survey: Survey) -> list[Axes]:
        """Dithers from the smallest to the largest."""
        request = self.request
        if request.amplitude is not None:
            # The basis of a given dither already includes its amplitudes.
            lengths = request.amplitude if survey.basis is None else np.ones(request.start.size)
            return [Axes(lengths, survey.basis)]
        least = self._least_fractions()
        if not self.are_free:
            return [Axes(least * request.scale)]

        smallest = least.min()
        if survey.hessian is not None:  # the axes then keep their proportions
            least = np.full(least.size, smallest)
        most = self._greatest_fraction(survey)
        if most is None:
            fractions = np.array([smallest])
        else:
            fractions = np.geomspace(smallest, max(most, smallest), _CANDIDATES)

        whole = _whole_scale_dither(request, survey)
        lengths_of = [whole.lengths * np.maximum(fraction, least) for fraction in fractions]
        largest = _shrunk(Axes(lengths_of[-1], whole.basis), self._room(survey))
        if most is not None or request.accuracy_given:
            largest = _unbiased(largest, request, survey)
        return [Axes(np.minimum(each, largest.lengths), whole.basis) for each in lengths_of]

    def _least_fractions(self) -> Floats:
        """Of each scale. An optimum on a bound is missed by one amplitude, so it is less there."""
        return AMPLITUDE_FRACTION * np.where(self.request.is_bounded, 0.5, 1.0)

    def _greatest_fraction(self, survey: Survey) -> float | None:
        """Of each scale; None if the least amplitude will do."""
        if _may_be_hidden(self.request, survey):
            return MAX_FRACTION_IF_NEEDED
        if self.request.is_detailed or self.request.is_game:
            return _MAX_FRACTION
        return None

    def _room(self, survey: Survey) -> Floats:
        """The largest peaks that let θ reach the optimum, and move over half its range."""
        request = self.request
        to_bound = np.minimum(survey.optimum - request.lower, request.upper - survey.optimum)
        room = to_bound + _SHORT_OF_BOUND * request.accuracy
        return np.asarray(np.minimum(room, (request.upper - request.lower) / 4))


def _whole_scale_dither(request: Request, survey: Survey) -> Axes:
    """The dither whose largest peak is a whole scale."""
    if survey.hessian is None:
        return Axes(request.scale)
    # With an equal effect on the cost along every axis, none disturbs another's estimate.
    equal = Axes(survey.curvature**-0.5, survey.basis)
    return Axes(equal.lengths / (equal.peaks / survey.extent).max(), survey.basis)


def _may_be_hidden(request: Request, survey: Survey) -> bool:
    """Whether noise, or a threshold on the messages, may hide a small dither."""
    threshold = 0.0 if request.network is None else as_messages(request.network).threshold
    accuracy = request.accuracy
    if survey.basis is not None:  # its axes are measured in scales
        accuracy = (request.accuracy / request.scale).min()
    effect = survey.flattest * survey.curvature * accuracy**2
    hidden = survey.probes.noise + threshold > _NEGLIGIBLE_NOISE * effect
    return bool((hidden & (effect > 0)).any())


def _shrunk(axes: Axes, peaks: Floats) -> Axes:
    """Axes within these peaks. Those of a basis shrink together, and so keep one gain."""
    if axes.basis is None:
        return Axes(np.minimum(axes.lengths, peaks))
    return Axes(axes.lengths * min((peaks / axes.peaks).min(), 1.0), axes.basis)


def _unbiased(axes: Axes, request: Request, survey: Survey) -> Axes:
    """Axes so short that the cost's asymmetry moves θ by only a part of the accuracy.

    A sinusoid of amplitude a reads the slope as J' + a² J‴/8, and a central difference over a as
    J' + a² J‴/6. So the differences over a and over a/2 differ by the sinusoid's error.
    """
    probes = survey.probes
    for _ in range(_MOST_SHRINKINGS):
        slope_error, _ = probes.asymmetry(probes.inside(survey.optimum, axes.peaks), axes)
        bias = survey.shift_of_optimum(np.abs(slope_error), axes)
        excess = request.in_accuracies(bias) / _ALLOWED_BIAS
        if excess.max() <= 1:
            break
        factors = _SHRINKING_MARGIN / np.sqrt(excess.clip(1, _MOST_EXCESS))
        axes = _shrunk(axes, axes.peaks * np.where(excess > 1, factors, 1.0))
    return axes
