"""Composite paper 2: the agents' states, synchronous and waking with p = 0.2."""

import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS, legend
from figures.common import SEVEN, Drawn, box_qp_optimum, one_legend, panels


def draw() -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured = {}
    problem = dynsys.examples.box_qp(seed=0)
    x0 = np.random.default_rng(0).uniform(-5, 5, (7, 2))
    for ax, (p, iterations) in zip(axes, {1.0: 30, 0.2: 150}.items(), strict=True):
        links = dynsys.links.Waking(SEVEN, p)
        run = discrete.solve(
            problem,
            links,
            discrete.ProximalSplitting(),
            iterations,
            x0=x0,
            seed=0,
            record=["x", "distance"],
            optimum=box_qp_optimum(problem),
        )
        for c in range(2):
            lines = ax.plot(run.iteration, run["x"][..., c], color=COLOURS[c], lw=0.9)
            lines[0].set_label(f"component {c + 1}")
        ax.set(xlabel="iterations", ylabel="each agent's x", title=f"awake with p = {p:g}")
        legend(ax)
        measured[f"p = {p:g}"] = run["distance"][-1]
    one_legend(axes)
    return figure, measured
