"""Where D-SPA settles by consensus gain: predicted against simulated."""

import numpy as np

import dynsys
import schemes
import windfarm
from dynsys.plotting import legend
from figures.common import FARM, Drawn, captured, panels, thesis_scheme

PLANT = windfarm.ParkPlant(FARM)
GAIN = 2.0  # the prediction is that of averaging, which is for a low gain


def predicted(beta: float) -> float:
    return captured(PLANT, schemes.predict_equilibrium(PLANT, thesis_scheme(beta, GAIN)))


def simulated(beta: float) -> float:
    scheme = thesis_scheme(beta, GAIN)
    run = dynsys.simulate(dynsys.feedback(PLANT, scheme), 1.5e5, method="compiled")
    return captured(PLANT, scheme.set_point(run))


def draw() -> Drawn:
    figure, ax = panels()
    betas = np.geomspace(0.01, 20, 40)
    ax.semilogx(betas, [predicted(beta) for beta in betas], label="predicted")
    shares = {beta: simulated(beta) for beta in (0.02, 0.1, 0.5, 1, 5)}
    ax.plot(list(shares), list(shares.values()), "o", label="simulated")
    ax.set(xlabel="consensus gain β", ylabel="share of the gain captured")
    legend(ax)
    return figure, {"largest miss": max(abs(shares[beta] - predicted(beta)) for beta in shares)}
