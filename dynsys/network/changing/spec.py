"""What a model of links gives the iterations and the switching topologies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.network.network import Network
from dynsys.network.weights import Stochasticity


class Draw(NamedTuple):
    """Which links are up: the kernel ``function(data, seed, k, up, awake)`` fills in round k.

    ``up`` has the share of each link's strength that is there, and ``awake`` 1 or 0 for each
    agent. With ``memory`` the function reads ``up`` as round k − 1 left it.
    """

    function: Callable[..., None]
    data: tuple[Any, ...]
    #: The length of ``up``, and the place in it of each stored entry of the adjacency matrix.
    links: int
    link_of_entry: Ints
    memory: bool = False

    def sample(self, k: int, seed: int, agents: int) -> tuple[Floats, Floats]:
        """``up`` and ``awake`` in round k."""
        up, awake = np.ones(self.links), np.ones(agents)
        for past in range(0 if self.memory else k, k + 1):
            self.function(self.data, seed, past, up, awake)
        return up, awake


class Channel(NamedTuple):
    """What happens to a message on a link that is up; all zero if it arrives as sent."""

    #: Of the noise, and of the grid to which values are rounded.
    deviation: float = 0.0
    resolution: float = 0.0


class Protocol(NamedTuple):
    """When an agent sends, how much, and how late that arrives; by default all, always, at once."""

    #: The range of the delay, in rounds.
    earliest: int = 0
    latest: int = 0
    #: Whether an agent compares its neighbours' values with its own of the same age.
    equally_late: bool = False
    #: An agent is silent while its value is within threshold · decay^k of the one last sent.
    threshold: float = 0.0
    decay: float = 1.0
    #: How many components of a change are sent, zero for all; the largest, or random ones.
    kept: int = 0
    at_random: bool = False

    @property
    def effects(self) -> list[str]:
        """In the words of `discrete.Needs`."""
        late = "equally late" if self.equally_late else "late"
        present = {late: self.latest, "silent": self.threshold, "compressed": self.kept}
        return [effect for effect, size in present.items() if size]


class LinkModel(NamedTuple):
    """``Links.spec``. A wrapper such as `Noisy` replaces some fields and keeps the rest."""

    network: Network
    #: The rule and step by which W_k is built, and what holds of it in every round.
    rule: str
    step: float | None
    stochastic: Stochasticity
    directed: bool
    #: None if every link is always up.
    draw: Draw | None = None
    channel: Channel = Channel()
    #: The share of rounds in which a link is up, on average.
    uptime: float = 1.0
    #: How many rounds an outage lasts, where that is more than chance would have it.
    outage: float = 1.0
    #: Whether links are down only because agents sleep.
    by_waking: bool = False
    protocol: Protocol = Protocol()

    @property
    def changing(self) -> bool:
        """Whether links come and go."""
        return self.draw is not None

    @property
    def random(self) -> bool:
        """Whether a run needs a seed."""
        drawn = self.protocol.at_random or self.protocol.earliest < self.protocol.latest
        return self.changing or bool(self.channel.deviation) or drawn
