"""Bregman paper 4, thesis 6.4a: the iterations that D-FBBS and DSM need, by the links' uptime."""

import numpy as np

from dynsys.plotting import legend
from figures.common import (
    ACCURACY,
    DFBBS_AND_DSM,
    PAPERS,
    RANDOM_LINK_MARKS,
    Drawn,
    first_below,
    one_legend,
    panels,
    random_link_errors,
)


def draw(draws: int = 20, chances: tuple[float, ...] = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured = {}
    for ax, paper in zip(axes, PAPERS, strict=True):
        for (name, algorithm), style in zip(DFBBS_AND_DSM.items(), ("o-", "s--"), strict=True):
            quartiles = []
            for p in chances:
                curves = [random_link_errors(paper, p, algorithm, seed) for seed in range(draws)]
                counts = [first_below(curve, RANDOM_LINK_MARKS, ACCURACY) for curve in curves]
                counts_within_run = np.minimum(counts, RANDOM_LINK_MARKS[-1])
                quartiles.append(np.percentile(counts_within_run, [25, 50, 75]))
                measured[f"{paper}, p = {p}: {name}"] = np.median(counts)
            low, median, high = np.transpose(quartiles)
            (line,) = ax.plot(chances, median, style, label=name)
            ax.fill_between(chances, low, high, color=line.get_color(), alpha=0.15, lw=0)
        ax.set(title=f"{paper} set-up", xlabel="chance p that a link is up")
        ax.set_ylabel(f"iterations to an error of {ACCURACY:g}")
        legend(ax)
    axes[0].set_ylim(bottom=0)
    one_legend(axes)
    return figure, measured
