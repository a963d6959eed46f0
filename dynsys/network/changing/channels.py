"""Channels that distort messages. An agent's own value is always exact."""

import math

import numpy as np

from dynsys.arguments import Seed, as_number
from dynsys.jit.draws import normal
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network


class _Distorted(Links):
    """Other links, with all that they declare, but for the channel."""

    def _wrap(self, network: Network | Links, deviation: float, resolution: float) -> None:
        inner = self._inner = as_links(network)
        super().__init__(inner.network)
        self._draw, self._by_waking, self._uptime = inner._draw, inner._by_waking, inner._uptime
        self._link, self._outage = inner._link, inner._outage
        noise, grid = inner._channel
        self._channel = (math.hypot(noise, deviation), max(grid, resolution))
        self._size = deviation or resolution

    @property
    def _links(self) -> int:
        return self._inner._links

    @property
    def _stochastic(self) -> tuple[bool, bool, bool]:
        return self._inner._stochastic

    @property
    def _directed(self) -> bool:
        return self._inner._directed

    def snapshot(self, k: int = 0, *, seed: Seed = None) -> Network:
        """Return the network of one round; its ``weights`` are W_k.

        Parameters
        ----------
        k : int, optional
            The round, from zero.
        seed : int or numpy.random.Generator, optional
            The seed of the run.
        """
        return self._inner.snapshot(k, seed=seed)

    def __repr__(self) -> str:
        inner = self.network if type(self._inner) is Links else self._inner
        return f"{type(self).__name__}({inner!r}, {self._size:g})"


class Noisy(_Distorted):
    """Gaussian noise on messages, independent for every link, message and component.

    Parameters
    ----------
    network : Network or Links
        The links.
    deviation : float
        The standard deviation.
    """

    def __init__(self, network: Network | Links, deviation: float) -> None:
        self._wrap(network, as_number(deviation, "deviation", sign="non-negative"), 0.0)


class Quantized(_Distorted):
    """Messages rounded to the nearest multiple of a resolution, before any noise.

    Parameters
    ----------
    network : Network or Links
        The links.
    resolution : float
        The spacing of the values that can be sent.
    """

    def __init__(self, network: Network | Links, resolution: float) -> None:
        self._wrap(network, 0.0, as_number(resolution, "resolution", sign="positive"))


@kernel
def received(value: float, channel: tuple[float, float], seed: int, slot: int, entry: int) -> float:
    """What arrives of one number that is sent."""
    deviation, resolution = channel
    if resolution:
        value = resolution * np.rint(value / resolution)
    return value + deviation * normal(seed, slot, entry) if deviation else value
