"""Thesis 6.3: one round of a random sensor network."""

import dynsys
from figures.common import Drawn, panels, sensors


def draw() -> Drawn:
    (figure, ax), network = panels(), sensors()
    now = dynsys.RandomLinks(network, 0.1).snapshot(seed=0)
    network.plot(active=now, ax=ax)
    return figure, {"links": len(network.edges), "up": len(now.edges)}
