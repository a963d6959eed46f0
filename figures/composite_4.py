"""Composite paper 4: the rendezvous coordinates, corrected and as printed."""

import discrete
import dynsys
from dynsys.plotting import COLOURS
from figures.common import SEVEN, Drawn, panels


def draw() -> Drawn:
    figure, rows = panels(2, 2, sharex=True, sharey=True)
    measured = {}
    for column, name in zip(rows.T, ("corrected", "as printed"), strict=True):
        problem = dynsys.examples.rendezvous(as_printed=name == "as printed")
        assert isinstance(problem.regularizer, dynsys.prox.Ball)
        run = discrete.solve(
            problem,
            SEVEN,
            discrete.ProximalSplitting(),
            2000,
            x0=problem.regularizer.center,
            record=["x", "consensus_error"],
        )
        for coordinate, ax in enumerate(column):
            for agent, colour in enumerate(COLOURS):
                path = run["x"][:, agent, coordinate]
                ax.semilogx(run.iteration + 1, path, color=colour, lw=1, label=f"agent {agent + 1}")
        column[0].set_title(name)
        column[1].set_xlabel("iterations + 1")
        measured[name] = run["consensus_error"][-1]
    rows[0, 0].set_ylabel("x")
    rows[1, 0].set_ylabel("y")
    dynsys.plotting.legend(rows[0, 1])
    return figure, measured
