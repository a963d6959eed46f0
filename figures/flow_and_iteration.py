"""AugDGM beside the flow that it approaches."""

import numpy as np

import discrete
import dynsys
import schemes
from figures.common import SEVEN, Drawn, one_legend, panels


def draw() -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured = {}
    problem = dynsys.examples.least_squares(7, dimension=1, noise=1.0, seed=0)
    flow = dynsys.simulate(schemes.TrackingFlow(problem, SEVEN), 3.0)
    for ax, step in zip(axes, (0.1, 0.025), strict=True):
        network = dynsys.Network.from_laplacian(SEVEN.laplacian, step=step)
        run = discrete.solve(problem, network, discrete.AugDGM(step), round(3 / step), record=["x"])
        run.plot_beside(flow, ax=ax).set_title(f"step {step}")
        measured[f"miss at {step}"] = np.abs(run.x - flow["x"][-1]).max()
    one_legend(axes)
    return figure, measured
