"""Bregman paper 2: D-FBBS against ADMM at three sensing ranges."""

import numpy as np

import discrete
from figures.common import FPR, Drawn, bands, bregman_curves, first_below, one_legend, panels

MARKS = np.arange(0.0, 2001, 2)


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(3, sharey=True)
    measured = {}
    for ax, (scale, best) in zip(axes, {1: 0.05, 1.5: 0.02, 2: 0.01}.items(), strict=True):
        algorithms = {
            "D-FBBS, γ = 1": discrete.DFBBS(1.0),
            "ADMM, paper's best c": discrete.ADMM(best),
            "ADMM, c = 0.05": discrete.ADMM(0.05),
        }
        curves = {k: bregman_curves(v, scale, MARKS, draws) for k, v in algorithms.items()}
        bands(ax, MARKS, curves, FPR)
        same = " (the best c is 0.05)" if best == 0.05 else ""
        ax.set(title=f"range r = {scale}{same}", xlim=(0, 800), ylim=(1e-16, 1e1))
        for name, each in curves.items():
            measured[f"{name}, r = {scale}"] = np.median(
                [first_below(c, MARKS, 1e-6) for c in each]
            )
    one_legend(axes)
    return figure, measured
