"""Composite paper 4: the rendezvous coordinates, corrected and as printed."""

from typing import Any

import discrete
import dynsys
from dynsys.plotting import COLOURS, legend
from figures.common import (
    SEVEN,
    Drawn,
    one_legend,
    panels,
)


def draw() -> Drawn:
    (figure, axes), measured = panels(2, sharey=True), {}
    for ax, name in zip(axes, ("corrected", "as printed"), strict=True):
        problem: Any = dynsys.examples.rendezvous(as_printed=name == "as printed")
        run = discrete.solve(
            problem,
            SEVEN,
            discrete.ProximalSplitting(),
            2000,
            x0=problem.regularizer.center,
            record=["x", "consensus_error"],
        )
        for c, style in enumerate(("-", "--")):
            ax.plot(run.iteration + 1, run["x"][..., c], style, color=COLOURS[c], lw=0.9)[
                0
            ].set_label("xy"[c])
        ax.set(xlabel="iterations + 1", ylabel="each agent's position", title=name, xscale="log")
        legend(ax)
        measured[name] = run["consensus_error"][-1]
    one_legend(axes)
    return figure, measured
