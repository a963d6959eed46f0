"""Thesis 6.3, Bregman paper 1: the active links and agents in one round of a sensor network."""

import numpy as np

import dynsys
from figures.common import Drawn, panels, sensors


def draw() -> Drawn:
    figure, ax = panels()
    network = sensors()
    now = dynsys.RandomLinks(network, 0.1).snapshot(seed=0)
    network.plot(active=now, ax=ax)
    active = np.count_nonzero(now.degrees)
    return figure, {"links": len(network.edges), "up": len(now.edges), "active agents": active}
