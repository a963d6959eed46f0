from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import dynsys
import plants
import schemes
import windfarm


@pytest.fixture(scope="session")
def game():
    return plants.QuadraticGame.random(5, seed=0)


@pytest.fixture(scope="session")
def ring():
    return dynsys.Network(nx.cycle_graph(5))


@pytest.fixture(scope="session")
def thesis():
    """The set-up of Xu (2016), 4.5."""
    farm = windfarm.load("thesis-4x3")
    plant, omega = windfarm.ParkPlant(farm), 0.11 + 0.01 * np.arange(12)
    network = dynsys.Network.from_laplacian(farm.network().laplacian / 5, step=0.1)
    unit = plant.power(1 / 3).max()

    def scheme(beta, gain, amplitude=0.01):
        dither = schemes.Sinusoids(amplitude, omega)
        settings = {"consensus_gain": beta, "low_pass": 0.01, "high_pass": 0.01, "maximize": True}
        return schemes.HighOrderDSPA(network, dither, theta0=1 / 3, gain=gain / unit, **settings)

    def captured(theta, plant=plant):
        greedy = plant.greedy().total
        return (plant.power(theta).sum(axis=-1).mean() - greedy) / (plant.optimal().total - greedy)

    return SimpleNamespace(**locals())
