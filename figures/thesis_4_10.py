"""Thesis 4.10: sampled D-SPA against GA-MPPT under south wind."""

import schemes
import windfarm
from figures.common import FARM, FREQUENCIES, GRID, Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    plant, dither = (
        windfarm.ParkPlant(FARM, wind_direction=180),
        schemes.Sinusoids(0.02, FREQUENCIES),
    )
    scheme = schemes.SampledDSPA(
        GRID, dither, theta0=1 / 3, gain=50 / plant.greedy().total, maximize=True
    )
    seekers = {f"D-SPA, {n} rounds": scheme.replace(rounds=n) for n in (16, 4, 2)}
    result = windfarm.compare_methods(plant, 12_000, seekers=seekers, seed=0)
    result.plot(ax=ax)
    return figure, result.captured_gain
