"""Bregman paper 2: D-FBBS against ADMM at three sensing ranges."""

import discrete
import dynsys
from figures.common import Drawn, one_legend, panels, sensors


def draw() -> Drawn:
    figure, axes = panels(3, sharey=True)
    measured: dict[str, float] = {}
    problem = dynsys.examples.sensor_fusion(noise=0.1**0.5, seed=0)
    for ax, (scale, best) in zip(axes, {1: 0.05, 1.5: 0.02, 2: 0.01}.items(), strict=True):
        algorithms = {
            "DFBBS, γ = 1": discrete.DFBBS(1.0),
            "ADMM, the paper's c": discrete.ADMM(best),
            "ADMM, c = 0.05": discrete.ADMM(0.05),
        }
        result = discrete.compare(
            problem, sensors(scale, "modified-metropolis"), algorithms, 800, record_every=2
        )
        result.plot(ax=ax).set_title(f"range r = {scale}")
        measured |= {
            f"{name}, r = {scale}": n for name, n in result.table(accuracy=1e-3).iterations.items()
        }
    one_legend(axes)
    return figure, measured
