"""Thesis 5.1: the three conditions on AugDGM's step, by the mixing rate and the steps' spread."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import DASHES, Drawn, Floats, one_legend, panels


def conditions(eta: Floats, delta: Floats) -> dict[str, Floats]:
    """The largest γL that each allows. The last is (5.55)."""
    a = (1 - eta**2) * (1 - eta) * (1 + delta)
    b = 4 * eta * (eta**2 + 1) * delta**2 + (4 * eta**3 - 4 * eta**2 + 6 * eta + 2) * delta
    b += 4 * eta**3 + 5 * eta**2 - 4 * eta + 3
    c = 2 * (1 - eta) ** 2
    return {
        "η′ < 1": (1 - eta) / (1 + delta),
        "ρ₁ρ₂ < 1": (1 - eta) ** 2 / ((1 + delta) * (2 * eta**3 + 2 * eta**2 - eta + 1)),
        "μ > 0": (b - np.sqrt(b**2 - 4 * a * c)) / (2 * a),
    }


def draw() -> Drawn:
    figure, (left, right) = panels(2, sharey=True)
    grid = np.linspace(0, 0.99, 100)
    for ax, eta, delta in (left, grid, np.full(100, 0.3)), (right, np.full(100, 0.5), grid):
        for (name, limit), dashes in zip(conditions(eta, delta).items(), DASHES, strict=False):
            ax.plot(grid, limit, dashes, label=name)
        safe = bounds.augdgm_step(eta, heterogeneity=delta)
        ax.fill_between(grid, safe, color="0.9", label="all three hold")
        legend(ax)
    left.set(title="Δγ = 0.3", xlabel="mixing rate η", ylabel="largest step × L", ylim=(0, None))
    right.set(title="η = 0.5", xlabel="spread of the steps Δγ")
    one_legend([left, right])

    eta, delta = np.meshgrid(grid, grid, indexing="ij")
    table = bounds.augdgm_step(eta, heterogeneity=delta)
    tightest = np.min(list(conditions(eta, delta).values()), axis=0)
    return figure, {
        **{f"largest step (η = {rate})": float(bounds.augdgm_step(rate)) for rate in (0, 0.5, 0.9)},
        "rise with η": np.diff(table, axis=0).max(),
        "rise with Δγ": np.diff(table, axis=1).max(),
        "miss of the least condition by augdgm_step": np.abs(table / tightest - 1).max(),
    }
