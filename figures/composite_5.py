"""Composite paper 5: the agents' paths to the rendezvous."""

import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS, legend
from figures.common import SEVEN, Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    problem = dynsys.examples.rendezvous()
    assert isinstance(problem.regularizer, dynsys.prox.Ball)
    starts = problem.regularizer.center
    turn = np.linspace(0, 2 * np.pi, 200)
    run = discrete.solve(
        problem, SEVEN, discrete.ProximalSplitting(), 5000, x0=starts, record=["x"]
    )
    for i, (x, y) in enumerate(starts):
        ax.plot(
            *run["x"][:, i].T, "o-", color=COLOURS[i], markevery=[0], lw=1, label=f"agent {i + 1}"
        )
        ax.plot(x + 8 * np.cos(turn), y + 8 * np.sin(turn), ":", color=COLOURS[i], lw=0.8)
    ax.plot(*run.x[0], "k*", ms=11, label="meeting point")
    ax.set(xlabel="x", ylabel="y", aspect="equal", xlim=(-9, 9), ylim=(-8, 8))
    legend(ax)
    return figure, {"x": run.x[0, 0], "y": run.x[0, 1]}
