"""Thesis 6.5: AsynDGM against RandBroadcast."""

import discrete
import dynsys
from figures.common import Drawn, one_legend, panels, sensors


def draw(repeats: int = 10) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured: dict[str, float] = {}
    problem, network = (
        dynsys.examples.sensor_fusion(ridge=0.1, seed=0),
        sensors(weights="laplacian"),
    )
    algorithms = {
        "AsynDGM": discrete.AsynDGM(),
        "RandBroadcast": discrete.RandBroadcast(0.05),
        "RandBroadcast, 1/Γ": discrete.RandBroadcast(1.0, decay=1),
    }
    for ax, p in zip(axes, (0.9, 0.1), strict=True):
        links = dynsys.RandomLinks(network, p)
        result = discrete.compare(problem, links, algorithms, 5000, repeats=repeats, seed=0)
        result.plot("objective_error", ax=ax).set_title(f"links up with p = {p}")
        measured |= {
            f"{name}, p = {p}": end for name, end in result.table("objective_error").final.items()
        }
    one_legend(axes)
    return figure, measured
