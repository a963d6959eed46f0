"""Thesis 6.4: D-FBBS against DSM on random links."""

import numpy as np

import discrete
import dynsys
from figures.common import Drawn, one_legend, panels


def draw(repeats: int = 20) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured: dict[str, float] = {}
    algorithms = [discrete.DFBBS(10.0), discrete.DSM(2.0, decay=1)]

    def compared(draw: int, p: float, repeats: int) -> discrete.Comparison:
        problem = dynsys.examples.sensor_fusion(ridge=0.1, seed=draw)
        links = dynsys.RandomLinks(
            dynsys.graphs.random_geometric(50, weights="laplacian", seed=draw), p
        )
        return discrete.compare(
            problem, links, algorithms, 20_000, repeats=repeats, record_every=20, seed=0
        )

    for ax, p in zip(axes, (0.9, 0.1), strict=True):
        result = compared(0, p, repeats)
        result.plot(ax=ax).set_title(f"links up with p = {p}")
        measured |= {f"{name} end, p = {p}": end for name, end in result.table().final.items()}
        # The thesis counts until the squared distance is 1e-3 of its start. That depends on the
        # network and the data, so these are drawn anew too.
        counts = np.array(
            [compared(k, p, 1).table(accuracy=1e-3**0.5).iterations for k in range(repeats)]
        )
        measured |= {
            f"{name} count, p = {p}": n
            for name, n in zip(result.labels, np.median(counts, axis=0), strict=True)
        }
        measured[f"DFBBS first, p = {p}"] = float(np.mean(counts[:, 0] < counts[:, 1]))
    one_legend(axes)
    return figure, measured
