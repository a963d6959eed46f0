"""DGD paper 3: the dual error of basis pursuit."""

import numpy as np

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import COLOURS
from figures.common import Drawn, panels, sparse_recovery


def draw(iterations: int = 300_000, steps: int = 3) -> Drawn:
    figure, ax = panels()
    measured = {}
    problem, _ = sparse_recovery()
    network = dynsys.graphs.random_edges(100, seed=0)
    for k, colour in enumerate(COLOURS[:steps]):
        step = bounds.dgd_step(problem, network) / 3**k
        run = discrete.solve(problem, network, discrete.DGD(step), iterations, record=["x"])
        # The dual has many solutions. An exact method, started here, finds one nearby.
        nearby = discrete.solve(
            problem, network, discrete.EXTRA(), 30_000, x0=run.x, record=False
        ).x
        error = np.linalg.norm(run["x"] - nearby, axis=2).max(axis=1)
        ax.semilogy(run.iteration, error, color=colour, label=f"α = {step:.2g}")
        measured[f"floor / α at {step:.2g}"] = error[-1] / step
    ax.set(xlabel="iterations", ylabel="largest distance to a dual solution")
    ax.locator_params(axis="x", nbins=4)
    dynsys.plotting.legend(ax)
    return figure, measured
