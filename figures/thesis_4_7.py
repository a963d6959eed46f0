"""Thesis 4.7: farm power under south wind, by consensus gain."""

import numpy as np

import dynsys
import windfarm
from figures.common import FARM, Drawn, captured, panels, policy_lines, thesis_scheme


def draw() -> Drawn:
    figure, ax = panels()
    plant = windfarm.ParkPlant(FARM, wind_direction=180)
    measured = {}
    for beta in (np.inf, 5, 1, 0.5, 0.1, 0):
        scheme = thesis_scheme(beta)
        run = dynsys.simulate(dynsys.feedback(plant, scheme), 6 * 3600, method="compiled")
        megawatts = plant.power(run["theta"]).sum(axis=1) / 1e6
        if beta == np.inf:  # wide and pale, since the next curve lies on it
            ax.plot(run.t / 3600, megawatts, color="0.75", lw=5, label="β = ∞")
        else:
            ax.plot(run.t / 3600, megawatts, lw=1.2, label=f"β = {beta:g}")
        measured[f"β = {beta:g}"] = captured(plant, scheme.set_point(run))
    ax.set_title("south wind")
    policy_lines(ax, plant)
    return figure, measured
