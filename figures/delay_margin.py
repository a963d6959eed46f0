"""Consensus under a delay: its simulated growth or decay, beside the margin π / (2 β λ_max)."""

import warnings

import numpy as np

import dynsys
import schemes
from dynsys.plotting import COLOURS, legend
from figures.common import SEVEN, Drawn, panels

START = np.array([3.0, -1, 2, -4, 1, 0, -1])


def _run(gain: float, delay: float) -> dynsys.Trajectory:
    with warnings.catch_warnings(action="ignore", category=dynsys.AssumptionWarning):
        messages = schemes.Messages(SEVEN, delay=delay)
        scheme = schemes.AverageConsensus(messages, START, consensus_gain=gain)
    return dynsys.simulate(scheme, 150 * delay, method="compiled")


def _grows(gain: float, delay: float) -> bool:
    size = np.abs(_run(gain, delay)["x"]).max(axis=1)
    return bool(size[-200:].max() > max(size[800:1000].max(), 1e-3))


def draw() -> Drawn:
    figure, (left, right) = panels(2)
    gains = np.geomspace(0.25, 4, 5)
    margins = np.pi / (2 * gains * SEVEN.laplacian_radius)
    for share, colour in zip((0.9, 1.02), COLOURS, strict=False):
        run = _run(1.0, share * margins[2])
        left.plot(run.t, run["x"][:, 0], color=colour, lw=0.8, label=f"{share:g} × the margin")
    left.set(xlabel="time (s)", ylabel="the first agent's value", xlim=(0, 40), ylim=(-8, 8))
    found = []
    for gain in gains:
        stable, unstable = 0.01, 4.0
        for _ in range(12):
            middle = np.sqrt(stable * unstable)
            stable, unstable = (stable, middle) if _grows(gain, middle) else (middle, unstable)
        found.append(unstable)
    right.loglog(gains, margins, "k-", lw=1, label=r"$\pi\,/\,(2 \beta \lambda_\mathrm{max})$")
    right.loglog(gains, found, "o", label="found by\nsimulating")
    right.set(xlabel="consensus gain β", ylabel="longest stable delay (s)")
    right.set_xticks(gains, [f"{gain:g}" for gain in gains])
    right.set_yticks(ticks := [0.1, 0.2, 0.5, 1, 2], map(str, ticks))
    right.minorticks_off()
    for ax in (left, right):
        legend(ax)
    return figure, {"largest miss": np.abs(found / margins - 1).max()}
