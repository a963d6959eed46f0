"""Messages that are late, periodic, or sent only on a change."""

from itertools import pairwise

import numpy as np

from dynsys.arguments import Floats, Phasors, as_number
from dynsys.errors import InputError
from dynsys.network.changing.base import Links
from dynsys.network.network import Network, require_network
from schemes.consensus.interruptions import NEVER, Interruptions
from schemes.consensus.switching import Switching, refuse_discrete_messages


class Messages:
    """A network over which values travel as messages. Any continuous scheme takes it.

    An agent compares its neighbours' values with its own as last sent, and equally late, so sums
    stay conserved. Before the start, every value is taken to have been its first. With a period,
    ``result["messages"]`` counts each agent's messages so far, one for each neighbour reached,
    and ``result.statistics["messages"]`` is their total.

    Consensus at gain β is stable while the delay is below π/(2 β λ_max), or the period below
    2/(β λ_max). A scheme beyond its limit warns, and `time_scales` gives the limits.

    Parameters
    ----------
    network : Network or Switching
        Who talks to whom. A link that comes back up brings the values last sent, in a message
        that is counted.
    delay : float, optional
        How long a message takes, in seconds.
    period : float, optional
        The time between two messages, in seconds. By default values flow continuously.
    threshold : float, optional
        An agent stays silent while its value is less than this far from the one last sent, in
        the Euclidean norm. That is checked at each period.

    Examples
    --------
    Values that arrive 0.2 s late still lead to the exact mean:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> late = schemes.Messages(dynsys.Network(nx.cycle_graph(4)), delay=0.2)
    >>> run = dynsys.simulate(schemes.AverageConsensus(late, [1, 2, 3, 6]), 20.0)
    >>> print(run["x"][-1].round(3))
    [3. 3. 3. 3.]
    """

    def __init__(
        self,
        network: Network | Switching,
        delay: float = 0.0,
        period: float | None = None,
        threshold: float = 0.0,
    ) -> None:
        if isinstance(network, Messages):
            raise InputError("Give the delay, the period and the threshold to one Messages.")
        whole_network(network)  # refuses anything that is no network
        self.network = network
        self.delay = as_number(delay, "delay", sign="non-negative")
        self.period = None if period is None else as_number(period, "period", sign="positive")
        self.threshold = as_number(threshold, "threshold", sign="non-negative")
        if self.threshold and not self.period:
            raise InputError("A threshold is checked once a period; give period= too.")

    def __repr__(self) -> str:
        return (
            f"Messages({self.network!r}, delay={self.delay:g}, period={self.period}, "
            f"threshold={self.threshold:g})"
        )


Topology = Network | Switching | Messages


def whole_network(topology: Topology) -> Network:
    """All the links that are ever up."""
    refuse_discrete_messages(topology)
    if isinstance(topology, Links):
        raise InputError(
            f"{type(topology).__name__} counts rounds, and a continuous scheme has none. Say how "
            "long a round lasts: schemes.Switching.random(links, hold=seconds)."
        )
    if isinstance(topology, Messages | Switching):
        return whole_network(topology.network)
    return require_network(topology)


def as_messages(topology: Topology) -> Messages:
    """A plain network has messages that are continuous and instant."""
    return topology if isinstance(topology, Messages) else Messages(topology)


def keeps_switching(topology: Topology) -> bool:
    """Whether the links change all the time, and not just on a few occasions."""
    links = as_messages(topology).network
    if not isinstance(links, Switching):
        return False
    strengths = (shares for shares, _ in links.spec.slots())
    return any((before != after).any() for before, after in pairwise(strengths))


def interruptions_of(topology: Topology) -> Interruptions:
    """How links that switch all the time hold up consensus."""
    links = as_messages(topology).network
    return links.spec.interruptions() if isinstance(links, Switching) else NEVER


def mean_connectivity(topology: Topology) -> float:
    """λ₂, less the share of links that such switching keeps down."""
    return whole_network(topology).algebraic_connectivity * interruptions_of(topology).links_up


def channel_response(messages: Messages, frequencies: Floats) -> Phasors:
    """What the delay and the hold do to a sinusoid, leaving aliases and the threshold aside."""
    period = messages.period or 0.0
    lag = np.exp(-1j * frequencies * (messages.delay + period / 2))
    return np.asarray(lag * np.sinc(frequencies * period / (2 * np.pi)))
