"""Thesis 5.1: the bound on AugDGM's step, by the mixing rate and by how far the steps differ."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, panels


def draw() -> Drawn:
    (figure, (left, right)), grid = panels(2, sharey=True), np.linspace(0, 0.99, 100)
    for delta in (0.0, 0.1, 0.3, 1.0):
        left.plot(grid, bounds.augdgm_step(grid, heterogeneity=delta), label=f"Δγ = {delta:g}")
    for eta in (0.0, 0.25, 0.5, 0.75):
        right.plot(grid, bounds.augdgm_step(eta, heterogeneity=grid), label=f"η = {eta:g}")
    left.set(xlabel="mixing rate η", ylabel="largest step × L")
    right.set(xlabel="spread of the steps Δγ")
    for ax in (left, right):
        legend(ax)
    table = bounds.augdgm_step(grid[:, None], heterogeneity=grid)
    measured = {f"η = {rate}": bounds.augdgm_step(rate) for rate in (0, 0.5, 0.9)}
    rises = {"rise with η": np.diff(table, axis=0).max(), "rise with Δγ": np.diff(table).max()}
    return figure, measured | rises
