"""Horns Rev 1: the gain by wind direction, and over its rose at 8 m/s."""

import windfarm
from figures.common import Drawn, panels


def draw(resolution: float = 2.0) -> Drawn:
    figure, ax = panels()
    farm = windfarm.load("horns-rev-1")
    rose = windfarm.load_rose("horns-rev-1", speed=8.0)
    study = windfarm.annual_energy(farm, rose, resolution=resolution)
    study.plot(ax=ax).set_title("Horns Rev 1, ideal rotors, always 8 m/s")
    return figure, {"gain": study.gain, "captured": study.captured_gain or 0.0}
