"""Thesis 6.2: the bound on AsynDGM's step, and the conditions behind it."""

import numpy as np

from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, panels


def draw() -> Drawn:
    (figure, ax), eta = panels(), np.linspace(0, 0.99, 100)
    limits = {
        "1. the tracking error contracts": 1 - eta,
        "2. so does its loop with the\n    consensus error": (1 - eta) ** 2 / (3 + eta),
        "3. the objective descends": bounds.asyndgm_step(eta),
    }
    for (name, limit), style in zip(limits.items(), ("-", "-", "--"), strict=True):
        ax.semilogy(eta, limit, style, label=name)
    ax.set(xlabel="mixing rate η", ylabel="largest step × L")
    legend(ax)
    first, second, third = limits.values()
    root = np.sqrt(eta**4 - 6 * eta**3 + 13 * eta**2 - 4 * eta + 12)
    corollary = (eta**2 - eta + 4 - root) / (2 * (1 + eta))  # the thesis's Corollary 6.3
    return figure, {
        **{f"η = {rate}": bounds.asyndgm_step(rate) for rate in (0, 0.5, 0.9)},
        "third over second": (third / second).max(),
        "second over first": (second / first).max(),
        "miss of the corollary": np.abs(third / corollary - 1).max(),
    }
