"""The base of a law's tuning rules: its frequencies, its consensus and its fastest rate."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeVar

import numpy as np

from dynsys.arguments import Floats
from schemes.consensus.limits import largest_gain
from schemes.consensus.messages import (
    Topology,
    as_messages,
    interruptions_of,
    mean_connectivity,
    whole_network,
)
from schemes.dithers import sinusoids
from schemes.dithers.base import Dither
from schemes.seeking.filters import Filters, corners
from schemes.seeking.rules.amplitudes import Amplitudes
from schemes.seeking.rules.clock import Clock
from schemes.seeking.rules.design import Design
from schemes.seeking.scheme import Setting
from schemes.survey.request import Request

LawT = TypeVar("LawT")

#: β λ₂ over the highest dither frequency. On a static plant, the bias is about its inverse square.
_CONSENSUS_MARGIN = 10.0
#: A plant's lag turns the disagreement that consensus leaves into a further bias.
_CONSENSUS_MARGIN_WITH_LAG = 40.0
#: A square wave's jumps excite all frequencies, so the bias falls as 1/β and not as 1/β².
_CONSENSUS_MARGIN_FOR_JUMPS = _CONSENSUS_MARGIN**2
_SHARE_OF_MESSAGE_LIMIT = 0.5  # β over the gain at which the messages make consensus unstable

#: The loop's rate times its lag. An integrator behind a lag is critically damped at 1/4, and behind
#: a delay at 1/e. A detailed survey knows the curvature better, and so needs less margin.
_RATE_TIMES_LAG = 0.7 / math.pi
_RATE_TIMES_LAG_IN_DETAIL = 0.3

#: By what factor the plant's gain at the dither may differ from its steady slope.
_RESPONSE_BAND = 1.4
_RESPONSE_BAND_IN_DETAIL = 2.0


class TuningRules:
    """What `tune` asks of a law, which holds a subclass of this as ``Rules``.

    A user's law extends `adjustable`, `frequencies`, `settings` and `fastest_rate`. The other
    members are internal, and only the toolkit's own laws replace them.
    """

    #: The law's settings that a caller of `tune` may give, besides ``gain`` and ``settling_time``.
    adjustable: ClassVar[tuple[str, ...]] = ("consensus_gain",)
    #: The setting which, at zero, leaves each agent to seek on its own measurement.
    consensus_setting: ClassVar[str] = "consensus_gain"
    #: Up to so many parameters of one agent, the survey probes the whole Hessian.
    most_detailed: ClassVar[int] = 10
    #: Whether `frequencies` follows its ``highest``, so that `tune` can search for the best.
    scales_frequencies: ClassVar[bool] = True
    #: Whether the law also reads the plant's response at twice the dither's frequencies.
    reads_curvature: ClassVar[bool] = False

    clock: ClassVar[type[Clock]] = Clock
    amplitudes: ClassVar[type[Amplitudes]] = Amplitudes
    design: ClassVar[type[Design]] = Design

    def __init__(self, request: Request, overrides: Mapping[str, Setting]) -> None:
        """A law that cannot serve the request refuses it here, before the plant is probed."""
        self.request = request
        self.overrides = overrides

    def frequencies(self, count: int, highest: float) -> Floats:
        """Return the dither's frequencies.

        Parameters
        ----------
        count : int
            How many: one for each parameter.
        highest : float
            The highest of them, in rad/s.
        """
        return sinusoids.frequencies(count, highest=highest)

    def settings(self, dither: Dither, lag: float) -> dict[str, Setting]:
        """Return the settings that suit a dither. Those given to `tune` then replace them.

        Parameters
        ----------
        dither : Dither
            The dither on trial. Its amplitude and phase are chosen later.
        lag : float
            The mean time by which the plant's measurements lag its input, in seconds.
        """
        network = self.request.consensus_network
        if network is None:
            return {"consensus_gain": np.inf}
        if isinstance(dither, sinusoids.Sinusoids):
            margin = _consensus_margin(lag)
        else:
            margin = _CONSENSUS_MARGIN_FOR_JUMPS
        wanted = margin * dither.spectrum.highest / mean_connectivity(network)
        safe = _SHARE_OF_MESSAGE_LIMIT * largest_gain(as_messages(network))
        return {"consensus_gain": min(wanted, safe)}

    def fastest_rate(self, dither: Dither, settings: Mapping[str, Setting], lag: float) -> float:
        """Return the fastest rate, in 1/s, at which θ may converge and still be well damped.

        Parameters
        ----------
        dither : Dither
            The dither on trial.
        settings : mapping
            Those of `settings`, with the caller's in their place.
        lag : float
            The plant's lag. If the law adds to it, pass the sum on to the inherited rule.
        """
        averaging = self._averaging_time(dither)
        if (low_pass := Filters.among(settings).low_pass) is not None:
            averaging = max(averaging, 1 / corners(low_pass).min())
        return self._rate_times_lag() / (lag + averaging)

    def _averaging_time(self, dither: Dither) -> float:
        """The lag of the slope's estimate: that of a filter at half the base frequency."""
        return dither.period / math.pi

    def _rate_times_lag(self) -> float:
        return _RATE_TIMES_LAG_IN_DETAIL if self.request.is_detailed else _RATE_TIMES_LAG

    @classmethod
    def count_agents(cls, network: Topology) -> int:
        """The agents of a network. One of a kind that the law cannot use is refused."""
        return whole_network(network).agents

    def response_band(self) -> float:
        """By what factor the plant's gain at the dither may differ from its steady slope."""
        return _RESPONSE_BAND_IN_DETAIL if self.request.is_detailed else _RESPONSE_BAND

    def carried_frequency(self, lag: float) -> float:
        """The highest frequency that consensus over the network's messages and links can follow."""
        network = self.request.consensus_network
        if network is None:
            return np.inf
        margin = _consensus_margin(lag)
        by_links = interruptions_of(network).fastest(margin)
        unstable_gain = largest_gain(as_messages(network))
        if unstable_gain == np.inf:
            return by_links
        gain = self.overrides.get("consensus_gain", _SHARE_OF_MESSAGE_LIMIT * unstable_gain)
        by_messages = float(gain * mean_connectivity(network) / margin)
        return min(by_links, by_messages)

    def build(
        self, law: Callable[..., LawT], dither: Dither, settings: Mapping[str, Setting]
    ) -> LawT:
        """Call the law's constructor."""
        return law(self.request.network, dither, **settings)


def _consensus_margin(lag: float) -> float:
    return _CONSENSUS_MARGIN_WITH_LAG if lag else _CONSENSUS_MARGIN
