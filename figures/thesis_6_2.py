"""Thesis 6.2: the bound on AsynDGM's step, and the conditions behind it."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, panels


def draw() -> Drawn:
    (figure, ax), eta = panels(), np.linspace(0, 1, 200)
    ax.plot(eta, 1 - eta, label="η′ < 1")
    ax.plot(eta, (1 - eta) ** 2 / (3 + eta), lw=4, label="ρ₁ρ₂ < 1")
    ax.plot(eta, bounds.asyndgm_step(eta), "k--", lw=1.2, label="the bound")
    ax.set(xlabel="mixing rate η", ylabel="largest β = γ_max L")
    legend(ax)
    return figure, {f"η = {rate}": bounds.asyndgm_step(rate) for rate in (0, 0.5, 0.9)}
