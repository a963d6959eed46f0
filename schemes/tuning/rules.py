"""The frequencies, filters and consensus of each scheme, whatever the plant's cost."""

import math

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.network.network import require_network
from schemes.consensus.limits import largest_gain
from schemes.consensus.messages import as_messages, interruptions_of, mean_connectivity
from schemes.dithers import sinusoids
from schemes.dithers.base import Dither
from schemes.seeking import filters
from schemes.seeking.newton import distinct_harmonics, line_spacing
from schemes.seeking.scheme import Setting
from schemes.tuning.request import Request

#: β λ₂ over the highest dither frequency. A plant's lag turns what consensus leaves into a bias.
_CONSENSUS, _CONSENSUS_WITH_LAG = 10.0, 40.0
_MESSAGES = 0.5  # β over the most that the messages can carry
_RATE = 0.7  # the fastest rate of the averaged loop, per base period
_ALONE_SAMPLED = 1.4  # the same for one agent in steps
#: A rate times the lag in its loop, near critical damping. A detailed survey needs less margin.
_DAMPED, _DAMPED_IN_DETAIL = _RATE / math.pi, 0.3
_DAMPED_SCALAR = 0.45  # a single mode may overshoot a little


def frequencies_for(request: Request, highest: float) -> Floats:
    """A set up to the highest; a sampled scheme's is fixed by its steps."""
    count = request.start.size
    if request.scheme == "sampled":
        if request.is_detailed:  # no product of two odd harmonics is a third
            return np.asarray((2 * np.arange(count) + 1) * np.pi / (2 * count))
        # Below 2π/3 a step, no sum of two sampled frequencies aliases onto a third.
        return sinusoids.frequencies(count, highest=2.0)
    if request.scheme == "newton":
        harmonics = distinct_harmonics(count)
    elif request.is_detailed and request.scheme != "basic":
        harmonics = np.arange(count, 2 * count, dtype=np.float64)
    else:
        return sinusoids.frequencies(count, highest=highest)
    return np.asarray(harmonics * (highest / harmonics[-1]))


def response_band(request: Request) -> float:
    """By what factor the plant's gain at the dither may differ from its steady slope."""
    if request.scheme == "newton":  # it also listens at twice the frequencies
        return 1.2
    return 2.0 if request.is_detailed else 1.4


def carried_frequency(request: Request, lag: float) -> float:
    """The highest frequency that consensus over the network's messages and links can follow."""
    network = request.network
    if network is None or request.agents == 1 or request.is_game or request.scheme == "sampled":
        return np.inf
    by_links = interruptions_of(network).fastest(_margin(lag))
    if (largest := largest_gain(as_messages(network))) == np.inf:
        return by_links
    gain = request.overrides.get("consensus_gain", _MESSAGES * largest)
    return min(by_links, float(gain * mean_connectivity(network) / _margin(lag)))


def _margin(lag: float) -> float:
    return _CONSENSUS_WITH_LAG if lag else _CONSENSUS


def time_scales_for(request: Request, dither: Dither, lag: float) -> dict[str, Setting]:
    """The consensus and the filters that suit a dither, unless the user gave others."""
    settings: dict[str, Setting] = {}
    lowest, smooth = dither.spectrum.lowest, isinstance(dither, sinusoids.Sinusoids)
    if request.scheme == "sampled":
        settings["rounds"] = 0 if request.is_game else _rounds(request)
    elif request.scheme == "newton":
        spacing = line_spacing(dither.spectrum.lines().frequencies) if smooth else lowest
        settings["low_pass"] = min(spacing / 3, lowest / 5) or lowest
    else:
        settings["consensus_gain"] = _consensus_gain(request, dither, lag)
    if request.scheme == "high-order":
        # The high-pass filter's lead turns what consensus leaves over into a bias.
        corner = min(np.pi / dither.period, lowest / (3 if request.is_detailed and smooth else 20))
        settings.update(low_pass=corner, high_pass=corner)
    return settings | dict(request.overrides)


def _rounds(request: Request) -> int:
    network = request.network
    rate = 0.0 if network is None or request.agents == 1 else require_network(network).mixing_rate
    if rate > 1 - 1e-12:
        raise InputError(f"Averaging on {network!r} never settles; use Metropolis weights.")
    # A round shrinks disagreement by that rate; each step must leave little of it.
    return math.ceil(math.log(0.003) / math.log(max(rate, 1e-3)))


def _consensus_gain(request: Request, dither: Dither, lag: float) -> float:
    if request.network is None or request.agents == 1 or request.is_game:
        return np.inf
    # An edge has power at all frequencies, so the bias falls as 1/β, and not as 1/β².
    margin = _margin(lag) if isinstance(dither, sinusoids.Sinusoids) else _CONSENSUS**2
    wanted = margin * dither.spectrum.highest / mean_connectivity(request.network)
    return min(wanted, _MESSAGES * largest_gain(as_messages(request.network)))


def loop_rate(request: Request, dither: Dither, settings: dict[str, Setting], lag: float) -> float:
    """The fastest rate of the averaged loop that its lags leave well damped."""
    averaging = dither.period / math.pi
    damped = _DAMPED_IN_DETAIL if request.is_detailed else _DAMPED
    if request.is_scalar:
        damped = _DAMPED_SCALAR
    if request.scheme == "sampled" and request.is_detailed:
        averaging = damped * max(dither.period, 4 * request.start.size) / _ALONE_SAMPLED
    if request.scheme == "newton":
        averaging = 0.0
    if "low_pass" in settings:
        averaging = max(averaging, 1 / filters.corners(settings["low_pass"]).min())
    return damped / (lag + averaging)
