"""DGD paper 4: the primal error of basis pursuit."""

import numpy as np

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import legend
from figures.common import Drawn, panels, sparse_recovery


def draw(iterations: int = 800_000, steps: int = 3) -> Drawn:
    figure, ax = panels()
    measured = {}
    problem, signal = sparse_recovery()
    network = dynsys.graphs.random_edges(100, seed=0)
    for k in range(steps):
        step = bounds.dgd_step(problem, network) / 3**k
        run = discrete.solve(problem, network, discrete.DGD(step), iterations, record=["x"])
        error = [
            np.linalg.norm(problem.signal(x) - signal) / np.linalg.norm(signal) for x in run["x"]
        ]
        ax.semilogy(run.iteration, error, label=f"α = {step:.2g}")
        measured[f"error at {step:.2g}"] = error[-1]
    ax.set(xlabel="iterations", ylabel="relative error of the signal")
    ax.locator_params(axis="x", nbins=4)
    legend(ax)
    return figure, measured
