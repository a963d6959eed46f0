"""Thesis 4.8: the induction factors of one row under west wind."""

import numpy as np

import dynsys
import windfarm
from dynsys.plotting import legend
from figures.common import FARM, Drawn, panels, thesis_scheme


def draw() -> Drawn:
    figure, ax = panels()
    plant = windfarm.ParkPlant(FARM, wind_direction=270)
    scheme = thesis_scheme(5)
    result = dynsys.simulate(dynsys.feedback(plant, scheme), 3e4, method="compiled")
    best = plant.optimal().induction
    for i in range(4):
        ax.plot(result.t / 3600, result["theta"][:, i], label=FARM.names[i])
        ax.axhline(best[i], color="0.3", ls="--", lw=0.8, label="optimal" if i == 3 else None)
    ax.set(title="west wind, β = 5", xlabel="time (h)", ylabel="axial induction factor")
    legend(ax)
    return figure, {"largest miss": np.abs(scheme.set_point(result) - best)[:4].max()}
