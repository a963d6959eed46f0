"""DGD paper 2.1: three agents, for which the bound on the step is exact."""

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import COLOURS
from figures.common import Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    measured = {}
    tau = 0.3
    weights = [[1 - 2 * tau, tau, tau], [tau, tau, 1 - 2 * tau], [tau, 1 - 2 * tau, tau]]
    network = dynsys.Network.from_weights(weights)
    problem = dynsys.Problem(dynsys.costs.Quadratic([[1.0]] * 3, -1.0))
    for share, colour in zip((0.95, 1, 1.05), COLOURS, strict=False):
        step = share * bounds.dgd_step(problem, network)
        run = discrete.solve(problem, network, discrete.DGD(step), 200, x0=[1, 0, 2], check=False)
        run.plot(ax=ax, color=colour, label=f"{share} × critical")
        measured[f"{share} ×"] = run["distance"][-1] / run["distance"][0]
    return figure, measured
