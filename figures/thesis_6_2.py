"""Thesis 6.2: the bound on AsynDGM's step, and the conditions behind it."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import DASHES, Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    eta = np.linspace(0, 0.99, 100)
    limits = {
        "η′ < 1": 1 - eta,
        "ρ₁ρ₂ < 1": (1 - eta) ** 2 / (3 + eta),
        "μ > 0": bounds.asyndgm_step(eta),
    }
    for (name, limit), dashes in zip(limits.items(), DASHES, strict=False):
        ax.plot(eta, limit, dashes, label=name)
    ax.fill_between(eta, limits["μ > 0"], color="0.9", label="all three hold")
    ax.set(title="Δγ = 0", xlabel="mixing rate η", ylabel="largest step × L", ylim=(0, None))
    legend(ax)
    first, second, third = limits.values()
    root = np.sqrt(eta**4 - 6 * eta**3 + 13 * eta**2 - 4 * eta + 12)
    corollary = (eta**2 - eta + 4 - root) / (2 * (1 + eta))  # the thesis's Corollary 6.3
    return figure, {
        **{
            f"largest step (η = {rate})": float(bounds.asyndgm_step(rate)) for rate in (0, 0.5, 0.9)
        },
        "third over second": (third / second).max(),
        "second over first": (second / first).max(),
        "miss of the corollary": np.abs(third / corollary - 1).max(),
    }
