"""Local D-SPA on Horns Rev 1 with V80s, wakes that travel and 6% gusts."""

import windfarm
from figures.common import Drawn


def draw() -> Drawn:
    farm = windfarm.load("horns-rev-1", turbine="v80")
    run = windfarm.simulate(windfarm.DynamicPlant(farm, period=5.0))
    gain, captured = run.achieved / run.greedy - 1, run.captured_energy or 0.0
    return run.figure(), {"gain": gain, "captured": captured}
