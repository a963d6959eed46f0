"""D-SPA in continuous time, without and with filters, and the tuning rules of each."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, as_number
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.errors import InputError, warn
from schemes.consensus.messages import Topology, as_messages, channel_response, whole_network
from schemes.consensus.switching import Switching
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids
from schemes.seeking import filters, stages
from schemes.seeking.base import DSPA
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.rules.amplitudes import Amplitudes
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.rules.design import Design
from schemes.seeking.scheme import Bounds, Setting
from schemes.survey.probes import TINY
from schemes.survey.record import Survey
from schemes.survey.request import AMPLITUDE_FRACTION

# The constants of the tuning rules were found by trial.
#: Without filters the gain must be low, and a larger dither makes up for some of that.
_UNFILTERED_AMPLITUDE_FRACTION = 2 * AMPLITUDE_FRACTION
#: Behind a lag, some of θ's ripple is in phase with the dither, and passes for a slope.
_RIPPLE_MARGIN_WITH_LAG = 3
#: The lowest frequency over the filters' corner. The high-pass filter's phase lead turns the
#: disagreement that consensus leaves into a bias, so a network needs the wider margin.
_CORNER_MARGIN = 20
_CORNER_MARGIN_IN_DETAIL = 3
#: A single parameter may overshoot a little, and its motion disturbs no other's slope.
_SINGLE_RATE_TIMES_LAG = 0.45
_SINGLE_SPEEDUP = 1.6


class _Default(float):
    """The value of an argument that was left out, as opposed to the same number given."""


_INFINITY = _Default("inf")


class _UnfilteredAmplitudes(Amplitudes):
    def _least_fractions(self) -> Floats:
        return np.full(self.request.start.size, _UNFILTERED_AMPLITUDE_FRACTION)

    def _room(self, survey: Survey) -> Floats:
        """The amplitude is kept even beside a bound, or the law would be too slow."""
        return np.maximum(super()._room(survey), self._least_fractions() * self.request.scale)


class _UnfilteredDesign(Design):
    def _ripple_limit(self) -> float:
        """The change y of the cost since the start gives θ a ripple α a y / ω: keep it below a."""
        conditions = self.conditions
        change = abs(self.survey.improvement) + float(conditions.start_up.distances.max())
        y = change / self.request.sharing_agents
        omega = conditions.dither.spectrum.lowest
        if conditions.lag:
            omega /= _RIPPLE_MARGIN_WITH_LAG
        return float(omega / (self._gain_per_rate.max() * y + TINY))

    def settings(self) -> dict[str, Setting]:
        """No warm-up, since without a high-pass filter the plant's start is never forgotten."""
        settling_time = self.settling_time + self.conditions.settings.get("warm_up", 0.0)
        return {"gain": self.gain.reshape(self.request.shape), "settling_time": settling_time}


class ContinuousDSPA(DSPA, Diagram):
    """The base of the continuous laws, with input ``z`` and output ``u``. To add one, in any file:

    1. Subclass it, or `HighOrderDSPA`. The dither, ``u = θ + μ`` and the consensus are given.
    2. Write `demodulation`, `adaptation` or both. Near its rest the law must average to
       θ' = −α mean(y ⊙ μ), which is what `tune` sizes α for. If `demodulation` filters ``y``,
       multiply the inherited `frequency_response` by that filter's.
    3. Keep each setting of your own as an attribute, before you call this constructor.
    4. Give it a class ``Rules`` that extends its base's. List your settings in ``adjustable``, and
       choose them in ``settings(dither, lag)``. If they slow the loop, extend
       ``fastest_rate(dither, settings, lag)``. ``frequencies(count, highest)`` gives the dither's.

    `tune` and the analysis then take it as they take ours. They take settings called ``high_pass``
    and ``low_pass`` for filters before and after the demodulator. ``ContinuousDSPA.Rules`` keeps
    the gain low enough for a law without any. One with both can extend ``HighOrderDSPA.Rules``.

    Parameters
    ----------
    network, dither, theta0, gain, consensus_gain, bounds, maximize, settling_time
        As for `BasicDSPA`.
    warm_up : float, optional
        As for `HighOrderDSPA`.
    """

    class Rules(TuningRules):
        """The tuning rules of a law without filters."""

        adjustable: ClassVar[tuple[str, ...]] = ("consensus_gain", "warm_up")
        amplitudes = _UnfilteredAmplitudes
        design = _UnfilteredDesign

    def __init__(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        consensus_gain: float = _INFINITY,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
        warm_up: float = 0.0,
    ) -> None:
        self._configure(
            network,
            dither,
            theta0=theta0,
            gain=gain,
            bounds=bounds,
            maximize=maximize,
            settling_time=settling_time,
            consensus_gain=_checked_consensus_gain(consensus_gain),
            warm_up=warm_up,
        )
        self._assemble(consensus_gain)

    def _assemble(self, given_gain: float) -> None:
        """``given_gain`` is the argument ``consensus_gain``, which tells if it was left out."""
        self.consensus_gain: float = self._settings["consensus_gain"]
        consensus = stages.consensus(self.law, self.consensus_gain)
        probe = stages.probe(self.law)
        own = [*_blocks_of(self.adaptation), *_blocks_of(self.demodulation)]
        blocks = [*own, consensus, probe, self.dither]
        Diagram.__init__(self, blocks, name="D-SPA", outputs=["u", "theta"])
        _warn_of_unused_links(self.network, given_gain)

    def demodulation(self) -> list[System]:
        """Return the blocks from ``y`` to ``_product``, which has the shape of θ.

        ``y`` is each agent's estimate of the mean measurement. The blocks may also read the dither
        ``mu``, and ``_reference``, its copy with the plant's phase lag. By default they multiply
        ``y`` by that copy.
        """
        return [stages.demodulator(self.law, "y")]

    def descent(self, slope: str, *sources: System) -> list[System]:
        """Return the blocks of θ' = ∓α · slope, with the bounds and the warm-up, for `adaptation`.

        Parameters
        ----------
        slope : str
            The name of a signal or state in the shape of θ.
        *sources : System
            The blocks that make it from ``_product``. They are returned too.
        """
        return stages.descent(self.law, slope, *sources)

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        if self.network is None or self.consensus_gain == np.inf:
            return np.broadcast_to(phasors.mean(axis=0), phasors.shape)
        # y = s (sI + c(s) βL)⁻¹ z for the messages' response c, which is divided out of both.
        s = 1j * frequencies / channel_response(as_messages(self.network), frequencies)
        return self._resolvent(s, s * phasors)

    @cached_property
    def _resolvent(self) -> Resolvent:
        assert self.network is not None
        return Resolvent(-self.consensus_gain * whole_network(self.network).laplacian.toarray())


def _blocks_of(stage: Callable[[], list[System]]) -> list[System]:
    blocks = stage()
    if not isinstance(blocks, list | tuple):
        raise InputError(f"{stage.__qualname__} must return a list of blocks, got {blocks!r:.60}.")
    return blocks


def _checked_consensus_gain(value: float) -> float:
    return as_number(value, "consensus_gain", sign="non-negative", infinite=True)


def _warn_of_unused_links(network: Topology | None, consensus_gain: float) -> None:
    """At an infinite gain, the network gives only the number of agents and their names."""
    if network is None or whole_network(network).agents == 1 or consensus_gain != np.inf:
        return
    if isinstance(consensus_gain, _Default):
        warn(
            "consensus_gain defaults to infinity, which gives every agent the exact mean and "
            "ignores the network's links. Give a finite consensus_gain to run over them, or "
            "consensus_gain=np.inf if centralized seeking is meant.",
            UserWarning,
        )
    elif isinstance(as_messages(network).network, Switching):
        warn(
            "An infinite consensus_gain gives every agent the exact mean, so the changes of the "
            "network's links are ignored. Give a finite consensus_gain to see their effect.",
            UserWarning,
        )


class BasicDSPA(ContinuousDSPA):
    """Distributed extremum seeking without filters.

    ::

        u = θ + μ(t)        ζ' = −β L y,  y = ζ + z        θ' = −α y ⊙ μ

    Each agent knows its own measurement z_i and its neighbours' y_j, and no model. ζ starts at
    −z(0). θ ripples in proportion to how far the mean of z has moved since, which keeps the gain
    low; `HighOrderDSPA` removes that. Source: Xu (2016), (4.13).

    Parameters
    ----------
    network : Network, Switching, Messages or None
        A connected, balanced network. None is one agent, with one measurement and any number of
        parameters: classical extremum seeking.
    dither : Dither
        μ, with a signal for each parameter.
    theta0 : float or array_like
        The start, for all parameters or for each.
    gain : float or array_like
        α, for all parameters or for each.
    consensus_gain : float, optional
        β. Zero seeks the Nash point. Infinity, the default, gives every agent the exact mean:
        centralized seeking of the social optimum, which ignores the network's links. So leaving
        it out warns, if there are several agents.
    bounds : (lower, upper), optional
        Limits on u, dither included, for all parameters or for each. None stands for no limit.
    maximize : bool, optional
        Seek the greatest sum of the measurements, and not the least.
    settling_time : float, optional
        How long to run; only kept, as an attribute.

    Examples
    --------
    Two agents find the least sum of their costs, at 1 each. Alone, each would choose 1.2:

    >>> import networkx as nx
    >>> import dynsys, plants, schemes
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> pair, dither = dynsys.Network(nx.path_graph(2)), schemes.Sinusoids(0.1, [2.0, 3.0])
    >>> scheme = schemes.BasicDSPA(pair, dither, theta0=0.8, gain=5.0, consensus_gain=50.0)
    >>> run = dynsys.simulate(dynsys.feedback(game, scheme), 400.0)
    >>> print(scheme.set_point(run).round(2))
    [1. 1.]
    """

    class Rules(ContinuousDSPA.Rules):
        """The tuning rules of the basic law."""

        adjustable: ClassVar[tuple[str, ...]] = ("consensus_gain",)

    def __init__(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        consensus_gain: float = _INFINITY,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
    ) -> None:
        self._configure(
            network,
            dither,
            theta0=theta0,
            gain=gain,
            bounds=bounds,
            maximize=maximize,
            settling_time=settling_time,
            consensus_gain=_checked_consensus_gain(consensus_gain),
        )
        self._assemble(consensus_gain)


class _FilteredDesign(Design):
    def _speed_limit(self) -> float:
        if self.request.start.size > 1:
            return super()._speed_limit()
        speed = _SINGLE_SPEEDUP * self._speed_on_static_plant()
        return speed * math.sqrt(self._weakest_response())


class HighOrderDSPA(ContinuousDSPA):
    """Distributed extremum seeking with a high-pass and a low-pass filter.

    ::

        u = θ + μ(t)        ζ' = −β L y,  y = ζ + z        η' = ω_h (y − η)
        θ' = −α ξ           ξ' = ω_l ((y − η) ⊙ μ − ξ)

    Each agent knows its own measurement z_i and its neighbours' y_j, and no model. ζ starts at
    −z(0), and ξ and η at zero. `tune` chooses all the settings. Source: Xu (2016), (4.23).

    Parameters
    ----------
    network, dither, theta0, gain, consensus_gain, bounds, maximize, settling_time
        As for `BasicDSPA`.
    low_pass, high_pass : float, array_like, StateSpace or TransferFunction
        ω_l and ω_h in rad/s, for all agents or for each; or a python-control filter in their place.
    warm_up : float, optional
        How long θ is held at the start, in seconds, while a plant that does not start at rest
        settles, and the filters with it.

    Examples
    --------
    Two agents find the least sum of their costs, at 1 each. Alone, each would choose 1.2:

    >>> import networkx as nx
    >>> import dynsys, plants, schemes
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> pair, dither = dynsys.Network(nx.path_graph(2)), schemes.Sinusoids(0.1, [2.0, 3.0])
    >>> scheme = schemes.HighOrderDSPA(pair, dither, theta0=0.0, gain=5.0, low_pass=0.3,
    ...                                high_pass=0.3, consensus_gain=200.0)
    >>> run = dynsys.simulate(dynsys.feedback(game, scheme), 400.0)
    >>> print(scheme.set_point(run).round(2))
    [1. 1.]
    """

    class Rules(TuningRules):
        """The tuning rules of a law with both filters."""

        adjustable: ClassVar[tuple[str, ...]] = (
            "consensus_gain",
            "low_pass",
            "high_pass",
            "warm_up",
        )
        design = _FilteredDesign

        def frequencies(self, count: int, highest: float) -> Floats:
            if not self.request.is_detailed:
                return super().frequencies(count, highest)
            # The lowest harmonics of which none is a sum of two give the shortest base period.
            harmonics = np.arange(count, 2 * count, dtype=np.float64)
            return np.asarray(harmonics * (highest / harmonics[-1]))

        def settings(self, dither: Dither, lag: float) -> dict[str, Setting]:
            margin = _CORNER_MARGIN
            if self.request.is_detailed and isinstance(dither, Sinusoids):
                margin = _CORNER_MARGIN_IN_DETAIL
            # Neighbouring signals beat at the base frequency, which the low-pass must attenuate.
            half_base_frequency = np.pi / dither.period
            corner = min(half_base_frequency, dither.spectrum.lowest / margin)
            return {**super().settings(dither, lag), "low_pass": corner, "high_pass": corner}

        def _rate_times_lag(self) -> float:
            if self.request.start.size == 1:
                return _SINGLE_RATE_TIMES_LAG
            return super()._rate_times_lag()

    def __init__(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        low_pass: filters.Filter,
        high_pass: filters.Filter,
        consensus_gain: float = _INFINITY,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
        warm_up: float = 0.0,
    ) -> None:
        self._configure(
            network,
            dither,
            theta0=theta0,
            gain=gain,
            bounds=bounds,
            maximize=maximize,
            settling_time=settling_time,
            consensus_gain=_checked_consensus_gain(consensus_gain),
            low_pass=low_pass,
            high_pass=high_pass,
            warm_up=warm_up,
        )
        self.low_pass, self.high_pass = low_pass, high_pass
        self._assemble(consensus_gain)

    def demodulation(self) -> list[System]:
        high_pass = filters.high_pass_stage(self.high_pass, self.law.agents)
        return [high_pass, stages.demodulator(self.law, "_varying")]

    def adaptation(self) -> list[System]:
        return self.descent("xi", filters.low_pass_stage(self.low_pass, self.theta0.shape))

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        shared = super().frequency_response(frequencies, phasors)
        return filters.high_pass_response(self.high_pass, frequencies, shared)
