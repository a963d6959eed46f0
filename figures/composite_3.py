"""Composite paper 3: proximal splitting against ADMM and TriPD, on default steps."""

from typing import Any

import discrete
import dynsys
from figures.common import (
    SEVEN,
    Drawn,
    one_legend,
    panels,
)


def draw() -> Drawn:
    (figure, axes), problem = panels(2, sharey=True), dynsys.examples.box_qp(seed=0)
    measured: dict[str, float] = {}
    both = [discrete.ProximalSplitting(), discrete.TriPD()]
    cases: Any = {
        "awake with p = 0.2": (dynsys.links.Waking(SEVEN, 0.2), both, 2000),
        "synchronous": (SEVEN, [*both, discrete.ADMM()], 400),
    }
    for ax, (name, (network, algorithms, iterations)) in zip(axes, cases.items(), strict=True):
        result = discrete.compare(problem, network, algorithms, iterations, seed=0, record_every=1)
        result.plot(ax=ax).set_title(name)
        measured |= {f"{label}, {name}": n for label, n in result.table().iterations.items()}
    one_legend(axes)
    return figure, measured
