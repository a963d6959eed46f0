"""Thesis 6.4b, Bregman paper 5: the error of D-FBBS and DSM on random links."""

import itertools

import numpy as np

from figures.common import (
    ACCURACY,
    DFBBS_AND_DSM,
    FPR,
    PAPERS,
    RANDOM_LINK_MARKS,
    Drawn,
    bands,
    first_below,
    one_legend,
    panels,
    random_link_errors,
)

#: The papers do not give their start, and the counts depend on it. The last one is drawn.
STARTS = {"zero": 0.0, "normal": 1.0}


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(2, 2, sharey=True)
    measured: dict[str, np.floating] = {}
    cases = itertools.product(PAPERS, (0.9, 0.1))
    for ax, (paper, p) in zip(axes.flat, cases, strict=True):
        for start, size in STARTS.items():
            case = f"{paper}, p = {p}, {start}"
            curves, counts = {}, {}
            for name, method in DFBBS_AND_DSM.items():
                curves[name] = [random_link_errors(paper, p, method, s, size) for s in range(draws)]
                counts[name] = [first_below(c, RANDOM_LINK_MARKS, ACCURACY) for c in curves[name]]
                measured[f"{case}: {name}"] = np.median(counts[name])
            measured[f"{case}: first"] = np.mean(np.less(counts["D-FBBS"], counts["DSM"]))
        bands(ax, RANDOM_LINK_MARKS, curves, FPR)
        ax.axhline(ACCURACY, color="0.3", ls=":", lw=1)
        ax.set(title=f"{paper} set-up, links up with p = {p}", xlim=(0, 2000), ylim=(1e-7, 1e2))
    for row in axes:
        one_legend(row)
    return figure, measured
