"""Thesis 6.5: AsynDGM against RandBroadcast."""

import numpy as np

import discrete
import dynsys
from figures.common import Drawn, Floats, bands, one_legend, panels, sensors

ALGORITHMS = {
    "AsynDGM": discrete.AsynDGM(),
    "RandBroadcast, 0.05": discrete.RandBroadcast(0.05),
    "RandBroadcast, 1/Γ": discrete.RandBroadcast(1.0, decay=1),
}
MARKS = np.arange(0.0, 5001, 50)


def _errors(algorithm: discrete.Algorithm, p: float, seed: int) -> Floats:
    """At the agents' mean. Each at its own point, they could score below the optimum."""
    problem = dynsys.examples.sensor_fusion(seed=seed, halved=True)
    links = dynsys.RandomLinks(sensors(1, "laplacian", seed), p)
    run = discrete.solve(problem, links, algorithm, 5000, seed=seed, record=["x"], record_every=50)
    excess = (
        np.array([problem.objective(x.mean(axis=0)) for x in run["x"]]) - problem.optimum().value
    )
    return np.asarray(np.maximum(excess / excess[0], 1e-16))


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured: dict[str, float] = {}
    for ax, p in zip(axes, (0.9, 0.1), strict=True):
        curves = {k: [_errors(v, p, seed) for seed in range(draws)] for k, v in ALGORITHMS.items()}
        bands(ax, MARKS, curves, "objective error over its start")
        ax.set_title(f"links up with p = {p}")
        measured |= {f"{k}, p = {p}": np.median(v, axis=0)[-1] for k, v in curves.items()}
    one_legend(axes)
    return figure, measured
