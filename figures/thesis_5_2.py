"""Thesis 5.2: D-FBBS, ID-FBBS and AugDGM against DSM on a fixed network."""

import numpy as np
from numpy.typing import NDArray

import discrete
import dynsys
from figures.common import Drawn, panels, sensors


def draw() -> Drawn:
    figure, (left, right) = panels(2)
    problem, links = dynsys.examples.sensor_fusion(seed=0), sensors().adjacency
    network = dynsys.Network.from_adjacency(links, step=1 / (2 + sensors().degrees.max()))
    tuned = [discrete.tune(problem, network, kind()) for kind in (discrete.DFBBS, discrete.IDFBBS)]
    runs = {}
    for algorithm in (*tuned, discrete.DSM(0.05, decay=0)):
        run = discrete.solve(problem, network, algorithm, 2000, check=False)
        runs[run.algorithm] = run
        run.plot(ax=left)
    network = dynsys.Network.from_adjacency(links, weights="laplacian")
    discrete.solve(problem, network, discrete.DSM(0.05, decay=0), 20_000).plot(ax=right)
    unequal = np.linspace(0.26, 0.75, 50)
    steps: dict[str, tuple[float | NDArray[np.float64], str]] = {
        "0.05": (0.05, "-"),
        "0.026 to 0.075": (unequal / 10, "--"),
        "0.26 to 0.75": (unequal, ":"),
    }
    for name, (step, style) in steps.items():
        runs[name] = discrete.solve(problem, network, discrete.AugDGM(step), 20_000, check=False)
        runs[name].plot(ax=right, label=f"AugDGM,\n{name}", linestyle=style)
    right.set(ylabel="", ylim=(1e-11, 1e2))
    return figure, {name: run["distance"][-1] for name, run in runs.items()}
