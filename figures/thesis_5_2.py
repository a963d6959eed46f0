"""Thesis 5.2: D-FBBS, ID-FBBS and AugDGM against DSM on a fixed network."""

from collections import defaultdict
from collections.abc import Iterator
from typing import SupportsFloat

import numpy as np

import discrete
import dynsys
from figures.common import FPR, Drawn, bands, panels, relative_errors, sensors

UNEQUAL = np.linspace(0.26, 0.75, 50)


class UnequalDSM(discrete.DGD):
    """The thesis gives DSM a step for each agent too, which moves the point where it stalls."""

    needs = discrete.Needs(own_steps=True)


def _runs(seed: int) -> Iterator[tuple[int, str, discrete.Solution]]:
    problem = dynsys.examples.sensor_fusion(seed=seed, halved=True)
    network = sensors(1, "max-degree", seed)
    left = {
        "D-FBBS": discrete.tune(problem, network, discrete.DFBBS(lazy=False)),
        "ID-FBBS": discrete.tune(problem, network, discrete.IDFBBS(0.1)),
        "DSM": discrete.DGD(0.05),
    }
    for name, algorithm in left.items():
        yield 0, name, discrete.solve(problem, network, algorithm, 2000, check=False)
    right = {
        "AugDGM, 0.05": discrete.AugDGM(0.05),
        "AugDGM, 0.26 to 0.75": discrete.AugDGM(UNEQUAL),
        "DSM, 0.05": discrete.DGD(0.05),
        "DSM, 0.26 to 0.75": UnequalDSM(UNEQUAL),  # type: ignore[arg-type]
    }
    network = sensors(1, "laplacian", seed)
    for name, algorithm in right.items():
        yield 1, name, discrete.solve(problem, network, algorithm, 20_000, check=False)


def draw(draws: int = 20) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured: dict[str, SupportsFloat] = {}
    marks = np.linspace(0, 2000, 201), np.linspace(0, 20_000, 201)
    curves: list[dict[str, list[np.ndarray]]] = [defaultdict(list), defaultdict(list)]
    for seed in range(draws):
        for panel, name, run in _runs(seed):
            curves[panel][name].append(relative_errors(run, marks[panel]))
    for ax, own_marks, own in zip(axes, marks, curves, strict=True):
        bands(ax, own_marks, own, FPR)
        for name, each in own.items():
            ends = np.array(each)[:, -1]
            measured |= {f"{name}: end": np.median(ends), f"{name}: share": np.mean(ends < 1e-6)}
    axes[1].set(ylabel="", ylim=(1e-20, 1e3))
    return figure, measured
