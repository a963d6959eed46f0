"""Horns Rev 1: the gain by wind direction, and over its rose at 8 m/s."""

import windfarm
from figures.common import Drawn, panels


def draw(resolution: float = 2.0) -> Drawn:
    figure, ax = panels()
    farm, rose = windfarm.load("horns-rev-1"), windfarm.load_rose("horns-rev-1", speed=8.0)
    study = windfarm.annual_energy(farm, rose, resolution=resolution)
    study.plot(ax=ax)
    return figure, {"gain": study.gain, "captured": study.captured_gain}
