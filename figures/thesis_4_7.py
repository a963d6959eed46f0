"""Thesis 4.7: farm power under south wind, by consensus gain."""

import numpy as np

import dynsys
import windfarm
from figures.common import FARM, Drawn, captured, panels, policy_lines, thesis_gain, thesis_scheme


def draw() -> Drawn:
    (figure, ax), measured = panels(), {}
    plant = windfarm.ParkPlant(FARM, wind_direction=180)
    for beta in (np.inf, 5, 1, 0.5, 0.1, 0):
        scheme = thesis_scheme(beta)
        result = dynsys.simulate(dynsys.feedback(plant, scheme), 6e4, method="compiled")
        ax.plot(
            result.t / 3600,
            plant.power(result["theta"]).sum(axis=1) / 1e6,
            label=f"β = {beta:g}, gain {thesis_gain(beta):g}".replace("inf", "∞"),
        )
        measured[f"β = {beta:g}"] = captured(plant, scheme.set_point(result))
    policy_lines(ax, plant)
    return figure, measured
