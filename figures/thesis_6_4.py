"""Thesis 6.4: D-FBBS against DSM on random links; and the Bregman paper's 4 and 5."""

import itertools
from typing import SupportsFloat

import numpy as np

import discrete
import dynsys
from dynsys.arguments import Floats
from figures.common import FPR, Drawn, bands, first_below, one_legend, panels, sensors

#: Each paper's rule for the weights, and its variance of the noise.
PAPERS = {"thesis": ("max-degree", 0.2), "Bregman": ("modified-metropolis", 0.1)}
ALGORITHMS = {"D-FBBS": discrete.DFBBS(10.0), "DSM": discrete.DSM(2.0, decay=1)}
ACCURACY, ITERATIONS = 1e-3, 20_000
MARKS = np.arange(0.0, ITERATIONS + 1, 5)


def _errors(paper: str, p: float, algorithm: discrete.Algorithm, seed: int, start: float) -> Floats:
    rule, variance = PAPERS[paper]
    problem = dynsys.examples.sensor_fusion(noise=variance**0.5, ridge=0.1, seed=seed, halved=True)
    links = dynsys.RandomLinks(sensors(1, rule, seed), p)
    x0 = start * np.random.default_rng(seed).standard_normal((50, 4))
    distance = discrete.solve(
        problem,
        links,
        algorithm,
        ITERATIONS,
        x0=x0,
        seed=seed,
        record=["distance"],
        record_every=5,
        check=False,
    )["distance"]
    return np.asarray((distance / distance[0]) ** 2)


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(2, 2, sharey=True)
    measured: dict[str, SupportsFloat] = {}
    cases = itertools.product(PAPERS, (0.9, 0.1))
    for ax, (paper, p) in zip(axes.flat, cases, strict=True):
        # The papers do not give their start, and the counts depend on it.
        for start, scale in ("zero", 0.0), ("normal", 1.0):
            curves = {
                name: [_errors(paper, p, algorithm, seed, scale) for seed in range(draws)]
                for name, algorithm in ALGORITHMS.items()
            }
            counts = {k: [first_below(c, MARKS, ACCURACY) for c in v] for k, v in curves.items()}
            case = f"{paper}, p = {p}, {start}"
            measured |= {f"{case}: {name}": np.median(each) for name, each in counts.items()}
            measured[f"{case}: first"] = np.mean(np.less(counts["D-FBBS"], counts["DSM"]))
        bands(ax, MARKS[:401], {k: [c[:401] for c in v] for k, v in curves.items()}, FPR)
        ax.axhline(ACCURACY, color="0.3", ls=":", lw=1)
        ax.set(title=f"{paper} set-up, links up with p = {p}", ylim=(1e-7, 1e2))
    for row in axes:
        one_legend(row)
    return figure, measured
