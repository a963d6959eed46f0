"""Thesis 5.1: the bound on AugDGM's step."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, panels


def draw() -> Drawn:
    (figure, ax), eta = panels(), np.linspace(0, 1, 200)
    for delta in (0.0, 0.1, 0.3, 1.0):
        ax.plot(eta, bounds.augdgm_step(eta, heterogeneity=delta), label=f"Δγ = {delta:g}")
    ax.set(xlabel="mixing rate η", ylabel="largest β = γ_max L")
    legend(ax)
    return figure, {f"η = {rate}": bounds.augdgm_step(rate) for rate in (0, 0.5, 0.9)}
