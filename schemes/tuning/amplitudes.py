"""The amplitudes that a plant allows, from which the sizing takes the least that serves."""

import numpy as np

from dynsys.arguments import Floats
from schemes.consensus.messages import as_messages
from schemes.tuning.probes import Axes
from schemes.tuning.request import AMPLITUDE, Request
from schemes.tuning.survey import Survey

_MOST, _MOST_IF_NEEDED = 0.05, 0.1  # of a parameter's scale
_CHOICES = 25
_INSIDE_BOUND = 0.625  # accuracies by which θ may stay short of a bound, for the dither's sake


def candidates(request: Request, survey: Survey) -> list[Axes]:
    """Dithers from the smallest to the largest."""
    if request.amplitude is not None:
        lengths = request.amplitude if survey.basis is None else np.ones(request.start.size)
        return [Axes(lengths, survey.basis)]
    bounded = np.isfinite(request.upper - request.lower)
    # An optimum on a bound is missed by one amplitude, and the basic scheme is slow without.
    least = AMPLITUDE * (2 if request.scheme == "basic" else np.where(bounded, 0.5, 1))
    if not request.chooses_amplitude:
        return [Axes(least * request.scale)]
    shape = _unit_dither(request, survey)
    smallest = least if survey.hessian is None else np.min(least)
    room = np.minimum(survey.optimum - request.lower, request.upper - survey.optimum)
    room = np.minimum(room + _INSIDE_BOUND * request.accuracy, (request.upper - request.lower) / 4)
    if request.scheme == "basic":
        room = np.maximum(room, least * request.scale)
    more = request.scheme == "newton" or _needs_more(request, survey)
    most = _MOST_IF_NEEDED if more else _MOST * (request.is_detailed or request.is_game)
    shares = np.geomspace(np.min(smallest), max(most, np.min(smallest)), _CHOICES if most else 1)
    largest = _shrunk(
        shape._replace(lengths=shape.lengths * np.maximum(shares[-1], smallest)), room
    )
    if most or request.accuracy_given:
        largest = _unbiased(largest, request, survey)
    return [
        largest._replace(
            lengths=np.minimum(shape.lengths * np.maximum(share, smallest), largest.lengths)
        )
        for share in shares
    ]


def _unit_dither(request: Request, survey: Survey) -> Axes:
    """The dither whose largest peak is a whole scale."""
    if survey.hessian is None:
        return Axes(request.scale)
    # With an equal effect on the cost along every axis, none disturbs another's estimate.
    equal = Axes(survey.curvature**-0.5, survey.basis)
    reach = np.maximum(request.scale, np.abs(survey.optimum - request.start))
    return equal._replace(lengths=equal.lengths / (equal.peaks / reach).max())


def _needs_more(request: Request, survey: Survey) -> bool:
    """Whether noise, or a threshold on the messages, may hide a small dither."""
    threshold = 0.0 if request.network is None else as_messages(request.network).threshold
    accuracy = (
        request.accuracy if survey.basis is None else (request.accuracy / request.scale).min()
    )
    effect = survey.flattest * survey.curvature * accuracy**2
    return bool(((survey.probes.noise + threshold > 0.01 * effect) & (effect > 0)).any())


def _shrunk(axes: Axes, peaks: Floats) -> Axes:
    """Axes within these peaks. Those of a basis shrink together, and so keep one gain."""
    if axes.basis is None:
        return Axes(np.minimum(axes.lengths, peaks))
    return axes._replace(lengths=axes.lengths * min((peaks / axes.peaks).min(), 1.0))


def _unbiased(axes: Axes, request: Request, survey: Survey) -> Axes:
    """Axes so short that the cost's asymmetry moves θ by less than a quarter of the accuracy.

    A sinusoid of amplitude a reads the slope as J' + a² J‴/8, and a central difference over a as
    J' + a² J‴/6. So the differences over a and over a/2 differ by the sinusoid's error.
    """
    probes = survey.probes
    for _ in range(5):
        asymmetry = probes.asymmetry(probes.inside(survey.optimum, axes.peaks), axes)[0]
        error = np.abs(asymmetry) * (survey.pressure == 0)
        stiffness = survey.curvature * max(survey.flattest, 0.25) * axes.lengths
        shifts = axes.spread(error / np.where(stiffness, stiffness, np.inf))
        excess = shifts / np.where(request.accuracy, request.accuracy / 4, np.inf)
        if excess.max() <= 1:
            break
        axes = _shrunk(
            axes, axes.peaks * np.where(excess > 1, 0.9 / np.sqrt(excess.clip(1, 10)), 1)
        )
    return axes
