"""DGD paper 1: the error stalls in proportion to the step."""

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import COLOURS
from figures.common import Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    measured = {}
    problem = dynsys.examples.least_squares(seed=0)
    network = dynsys.graphs.random_edges(100, seed=0)
    for k, colour in enumerate(COLOURS[:5]):
        step = bounds.dgd_step(problem, network) / 3**k
        run = discrete.solve(problem, network, discrete.DGD(step), 8000)
        run.plot(ax=ax, color=colour, label=f"α = {step:.2g}")
        measured[f"floor / α at {step:.2g}"] = run["distance"][-1] / step
    return figure, measured
