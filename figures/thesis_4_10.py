"""Thesis 4.10: sampled D-SPA against GA-MPPT under south wind."""

import numpy as np

import schemes
import windfarm
from dynsys.plotting import COLOURS
from figures.common import FARM, FREQUENCIES, GRID, Drawn, panels, policy_lines


def draw() -> Drawn:
    figure, ax = panels()
    plant = windfarm.ParkPlant(FARM, wind_direction=180)
    dither = schemes.Sinusoids(0.02, FREQUENCIES)
    gain = 50 / plant.greedy().total
    scheme = schemes.SampledDSPA(GRID, dither, theta0=1 / 3, gain=gain, maximize=True)
    seekers = {f"D-SPA, {n} rounds": scheme.replace(rounds=n) for n in (16, 4, 2)}
    result = windfarm.compare_methods(plant, 12_000, seekers=seekers, seed=0)

    measured = {method: share or 0.0 for method, share in result.captured_gain.items()}
    most_of_the_gain = result.greedy + 0.9 * (result.optimal - result.greedy)
    colours = (*COLOURS[:3], "black", "0.6")
    for (method, power), colour in zip(result.power.items(), colours, strict=True):
        ax.semilogx(result.evaluations[1:], power[1:] / 1e6, color=colour, lw=1, label=method)
        if power.max() >= most_of_the_gain:
            first = np.argmax(power >= most_of_the_gain)
            measured[f"{method}: evaluations to 90%"] = result.evaluations[first]
    policy_lines(ax, plant)
    ax.set(title="south wind", xlabel="plant evaluations")
    return figure, measured
