"""Channels that distort messages. An agent's own value is always exact."""

import math

import numpy as np

from dynsys.arguments import Seed, as_number
from dynsys.jit.draws import normal
from dynsys.jit.kernels import kernel
from dynsys.network.changing.base import Links, as_links
from dynsys.network.changing.spec import Channel
from dynsys.network.network import Network


class Wrapped(Links):
    """Other links, with all that they declare, but for what happens to a message."""

    def __init__(self, network: Network | Links, shown: str) -> None:
        self._inner = as_links(network)
        super().__init__(self._inner.network)
        self.spec, self._shown = self._inner.spec, shown

    def snapshot(self, k: int = 0, *, seed: Seed = None) -> Network:
        return self._inner.snapshot(k, seed=seed)

    def __repr__(self) -> str:
        inner = self.network if type(self._inner) is Links else self._inner
        return f"{type(self).__name__}({inner!r}, {self._shown})"


class _Distorted(Wrapped):
    def _wrap(self, network: Network | Links, deviation: float, resolution: float) -> None:
        super().__init__(network, f"{deviation or resolution:g}")
        noise, grid = self.spec.channel
        channel = Channel(math.hypot(noise, deviation), max(grid, resolution))
        self.spec = self.spec._replace(channel=channel)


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
