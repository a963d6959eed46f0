"""Where D-SPA settles by consensus gain: predicted against simulated."""

import numpy as np

import dynsys
import schemes
import windfarm
from dynsys.plotting import legend
from figures.common import FARM, Drawn, captured, panels, thesis_scheme


def draw() -> Drawn:
    (figure, ax), plant = panels(), windfarm.ParkPlant(FARM)
    gains, tried = np.geomspace(0.01, 20, 40), [0.02, 0.1, 0.5, 1, 5]
    predicted = [
        captured(plant, schemes.predict_equilibrium(plant, thesis_scheme(b))) for b in gains
    ]
    ax.semilogx(gains, predicted, label="predicted")
    simulated, misses = [], []
    for scheme in map(thesis_scheme, tried):
        theta = scheme.set_point(
            dynsys.simulate(dynsys.feedback(plant, scheme), 1.5e5, method="compiled")
        )
        simulated.append(captured(plant, theta))
        misses.append(
            abs(simulated[-1] - captured(plant, schemes.predict_equilibrium(plant, scheme)))
        )
    ax.plot(tried, simulated, "o", label="simulated")
    ax.set(xlabel="consensus gain β", ylabel="share of the gain captured")
    legend(ax)
    return figure, {"largest miss": max(misses)}
