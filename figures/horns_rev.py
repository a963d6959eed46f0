"""The thesis's D-SPA, tuned, on the 80 turbines of Horns Rev 1."""

import windfarm
from figures.common import Drawn


def draw() -> Drawn:
    run = windfarm.seek(windfarm.ParkPlant(windfarm.load("horns-rev-1"), wind_direction=270))
    return run.figure(), {
        "gain": run.optimal / run.greedy - 1,
        "captured": run.captured_gain or 0.0,
    }
