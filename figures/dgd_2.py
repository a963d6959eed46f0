"""DGD paper 2: at the bound on the step, and beyond it."""

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import COLOURS
from figures.common import Drawn, panels


def draw() -> Drawn:
    (figure, ax), measured = panels(), {}
    problem, network = (
        dynsys.examples.least_squares(seed=0),
        dynsys.graphs.random_edges(100, seed=0),
    )
    bound = measured["bound"] = bounds.dgd_step(problem, network)
    for share, colour in zip((1, 0.12 / 0.1038, 1.5), COLOURS, strict=False):
        run = discrete.solve(problem, network, discrete.DGD(share * bound), 200, check=False)
        run.plot(ax=ax, color=colour, label=f"{share:.3g} × the bound")
        measured[f"{share:.3g} ×"] = run["distance"][-1]
    return figure, measured
