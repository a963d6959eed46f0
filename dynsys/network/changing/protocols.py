"""Messages that are late, that are not always sent, or that are compressed."""

from typing import Literal

from dynsys.arguments import as_count, as_number
from dynsys.errors import InputError
from dynsys.network.changing.base import Links
from dynsys.network.changing.channels import Wrapped
from dynsys.network.changing.spec import Protocol
from dynsys.network.network import Network

#: One number of rounds, or the least and the most.
Delay = int | tuple[int, int]


class _WithProtocol(Wrapped):
    def _follow(self, own: Protocol) -> None:
        inner = self.spec.protocol
        if (own.latest and inner.latest) or set(own.effects) & set(inner.effects):
            raise InputError(f"{self!r} gives a delay, a threshold or a compression twice.")
        merged = (
            a if a != plain else b for a, b, plain in zip(own, inner, Protocol(), strict=True)
        )
        self.spec = self.spec._replace(protocol=Protocol._make(merged))


def _range_of(delay: Delay, name: str) -> tuple[int, int]:
    ends = delay if isinstance(delay, tuple | list) else (delay, delay)
    if len(ends) != 2:
        raise InputError(f"{name} must be a number, or the least and the most; got {delay}.")
    least = as_count(ends[0], name, minimum=0)
    return least, as_count(ends[1], f"The upper end of {name}", minimum=least)


class Delayed(_WithProtocol):
    """Messages arrive some rounds late, and an agent mixes them with its own value of now.

    Averaging then stays stable at any delay, but does not keep the mean; see `Messages` for that.
    An agent uses the newest value that has arrived, and before any has, the first. What is pushed,
    as by `discrete.PushSum`, arrives exactly once.

    Parameters
    ----------
    network : Network or Links
        The links.
    rounds : int or (int, int)
        The delay. Or the least and the most, between which each link draws in each round.
    """

    def __init__(self, network: Network | Links, rounds: Delay) -> None:
        super().__init__(network, f"{rounds}")
        self._follow(Protocol(*_range_of(rounds, "rounds")))


class Messages(_WithProtocol):
    """What `schemes.Messages` is for a continuous scheme: a delay, and a threshold for sending.

    An agent compares its neighbours' values with its own as last sent and equally late, so sums
    are conserved. Averaging is stable while λ_max(I − W) < 2 sin(π / (4 · delay + 2)).

    Parameters
    ----------
    network : Network or Links
        The links. One that comes back up brings the values last sent.
    delay : int or (int, int), optional
        How many rounds a message takes, as for `Delayed`.
    threshold : float, optional
        An agent stays silent while its value is less than this far from the one last sent, in
        the Euclidean norm.
    decay : float, optional
        In round k the threshold is threshold · decay^k. Below 1, the error can go to zero.

    Examples
    --------
    Messages that are two rounds late still lead to the exact mean:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> ring = dynsys.Network(nx.cycle_graph(4), weights="laplacian", step=0.1)
    >>> late = dynsys.links.Messages(ring, delay=2)
    >>> run = discrete.solve(None, late, discrete.AverageConsensus(), x0=[1, 2, 3, 6])
    >>> print(run.x.ravel().round(4))
    [3. 3. 3. 3.]
    """

    def __init__(
        self, network: Network | Links, delay: Delay = 0, threshold: float = 0.0, decay: float = 1.0
    ) -> None:
        least, most = _range_of(delay, "delay")
        threshold = as_number(threshold, "threshold", sign="non-negative")
        if (decay := as_number(decay, "decay", sign="positive")) > 1:
            raise InputError(f"decay must be at most 1, got {decay:g}.")
        super().__init__(network, f"delay={delay}, threshold={threshold:g}, decay={decay:g}")
        self._follow(Protocol(least, most, most > 0, threshold, decay))


class Compressed(_WithProtocol):
    """An agent sends only k components of how its value differs from its neighbours' copy.

    The copies start at zero, and an agent mixes with its own copy, so sums are conserved. This is
    what `discrete.CHOCO` is made for. A top-k message counts as 2k numbers, with the positions.
    Random positions follow from the seed, and cost nothing.

    Parameters
    ----------
    network : Network or Links
        The links. One that comes back up brings what it has missed.
    k : int
        How many components are sent.
    method : {"top-k", "rand-k"}, optional
        The largest in size, or random ones.
    """

    def __init__(
        self, network: Network | Links, k: int, method: Literal["top-k", "rand-k"] = "top-k"
    ) -> None:
        if method not in ("top-k", "rand-k"):
            raise InputError(f"method must be 'top-k' or 'rand-k', got {method!r:.60}.")
        super().__init__(network, f"{k}, {method!r}")
        self._follow(Protocol(kept=as_count(k, "k"), at_random=method == "rand-k"))
