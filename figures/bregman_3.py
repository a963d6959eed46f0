"""Bregman paper 3: the gradient methods at three sensing ranges."""

import numpy as np

import discrete
from figures.common import FPR, Drawn, bands, bregman_curves, first_below, one_legend, panels

ALGORITHMS = {
    "ID-FBBS": discrete.IDFBBS(0.36),
    "DLM": discrete.DLM(0.05, damping=1.0),
    "DSM": discrete.DGD(0.05),
    "D-NG": discrete.DNG(lazy=False),
}
MARKS = np.arange(0.0, 3001, 2)


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(3, sharey=True)
    measured: dict[str, np.floating] = {}
    for ax, scale in zip(axes, (1, 1.5, 2), strict=True):
        curves = {k: bregman_curves(v, scale, MARKS, draws) for k, v in ALGORITHMS.items()}
        bands(ax, MARKS, curves, FPR)
        ax.set(title=f"range r = {scale}", xlim=(0, 1500), ylim=(1e-16, 1e2))
        for name, each in curves.items():
            counts = [first_below(curve, MARKS, 1e-8) for curve in each]
            measured[f"{name}, r = {scale}: count"] = np.median(counts)
            measured[f"{name}, r = {scale}: share"] = np.mean(np.isfinite(counts))
    one_legend(axes)
    return figure, measured
