"""Thesis 4.9: north-east and west wind, with the same settings."""

import dynsys
import windfarm
from figures.common import FARM, Drawn, captured, one_legend, panels, policy_lines, thesis_scheme


def draw() -> Drawn:
    figure, axes = panels(2)
    scheme = thesis_scheme(5)
    measured = {}
    for ax, (name, direction) in zip(axes, {"north-east": 45, "west": 270}.items(), strict=True):
        plant = windfarm.ParkPlant(FARM, wind_direction=direction)
        result = dynsys.simulate(dynsys.feedback(plant, scheme), 2e4, method="compiled")
        ax.plot(result.t / 3600, result["z"].sum(axis=1) / 1e6, lw=0.8, label="D-SPA")
        ax.set_title(f"{name} wind")
        policy_lines(ax, plant)
        measured[name] = captured(plant, scheme.set_point(result))
    one_legend(axes)
    return figure, measured
