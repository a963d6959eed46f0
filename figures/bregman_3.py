"""Bregman paper 3: the gradient methods at three sensing ranges."""

import discrete
import dynsys
from figures.common import Drawn, one_legend, panels, sensors


def draw() -> Drawn:
    (figure, axes), measured = panels(3, sharey=True), {}
    problem = dynsys.examples.sensor_fusion(noise=0.1**0.5, seed=0)
    algorithms = [
        discrete.IDFBBS(0.36),
        discrete.DLM(0.05, damping=1.0),
        discrete.DSM(0.05, decay=0),
        discrete.DNG(),
    ]
    first = sensors(1, "modified-metropolis")
    # The paper's steps pass the theorems' bounds; one that diverges on our draw is searched anew.
    for k, algorithm in enumerate(algorithms):
        if discrete.solve(problem, first, algorithm, check=False).status == "diverged":
            algorithms[k] = discrete.tune(problem, first, type(algorithm)())
            measured[f"{type(algorithm).__name__} searched anew"] = algorithms[k].settings[
                algorithm.searched
            ]
    for ax, scale in zip(axes, (1, 1.5, 2), strict=True):
        for algorithm in algorithms:
            run = discrete.solve(
                problem, sensors(scale, "modified-metropolis"), algorithm, 1500, check=False
            )
            run.plot(ax=ax).set(title=f"range r = {scale}", ylim=(1e-16, 1e2))
            measured[f"{run.algorithm}, r = {scale}"] = run["distance"][-1]
    one_legend(axes)
    return figure, measured
