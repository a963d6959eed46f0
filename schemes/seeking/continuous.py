"""D-SPA in continuous time."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, as_number
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from schemes.consensus.messages import Topology, as_messages, channel_response, whole_network
from schemes.dithers.base import Dither
from schemes.seeking import filters, stages
from schemes.seeking.base import Seeker
from schemes.seeking.law import Bounds
from schemes.seeking.resolvent import Resolvent


class ContinuousDSPA(Seeker, Diagram):
    """The base of `BasicDSPA` and `HighOrderDSPA`, with input ``z`` and output ``u``."""

    def _assemble(self, *demodulation: System) -> None:
        self.consensus_gain = self._settings["consensus_gain"]
        consensus = stages.consensus(self.law, self.consensus_gain)
        adaptation = stages.adaptation(self.law, self.settings)
        blocks = [*adaptation, *demodulation, consensus, stages.probe(self.law), self.dither]
        Diagram.__init__(self, blocks, name="D-SPA", outputs=["u", "theta"])

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        if self.network is None or self.consensus_gain == np.inf:
            return np.broadcast_to(phasors.mean(axis=0), phasors.shape)
        s = 1j * frequencies / channel_response(as_messages(self.network), frequencies)
        return self._resolvent(s, s * phasors)

    @cached_property
    def _resolvent(self) -> Resolvent:
        assert self.network is not None
        return Resolvent(-self.consensus_gain * whole_network(self.network).laplacian.toarray())


def _consensus_gain(value: float) -> float:
    return as_number(value, "consensus_gain", sign="non-negative", infinite=True)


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
        centralized seeking of the social optimum.
    bounds : (lower, upper), optional
        Limits on u, dither included, for all parameters or for each. None stands for no limit.
    maximize : bool, optional
        Seek the greatest sum of the measurements, and not the least.
    settling_time : float, optional
        How long to run; only kept, as an attribute.
    """

    def __init__(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        consensus_gain: float = np.inf,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
    ) -> None:
        common = (network, dither, theta0, gain, bounds, maximize, settling_time)
        self._configure(*common, consensus_gain=_consensus_gain(consensus_gain))
        self._assemble(stages.demodulator(self.law, "y"))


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
    """

    def __init__(
        self,
        network: Topology | None,
        dither: Dither,
        *,
        theta0: ArrayLike,
        gain: ArrayLike,
        low_pass: filters.Filter,
        high_pass: filters.Filter,
        consensus_gain: float = np.inf,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
        warm_up: float = 0.0,
    ) -> None:
        self._configure(
            *(network, dither, theta0, gain, bounds, maximize, settling_time),
            consensus_gain=_consensus_gain(consensus_gain),
            low_pass=low_pass,
            high_pass=high_pass,
            warm_up=warm_up,
        )
        self.low_pass, self.high_pass = low_pass, high_pass
        washout = filters.high_pass_stage(high_pass, self.law.agents)
        self._assemble(washout, stages.demodulator(self.law, "_varying"))

    def frequency_response(self, frequencies: Floats, phasors: Phasors) -> Phasors:
        shared = super().frequency_response(frequencies, phasors)
        return filters.high_pass_response(self.high_pass, frequencies, shared)
