"""Composite paper 3: proximal splitting against TriPD and ADMM, on default and tuned steps."""

from functools import cache

import numpy as np

import discrete
import dynsys
from dynsys.plotting import COLOURS
from figures.common import SEVEN, Drawn, box_qp_optimum, first_below, one_legend, panels

#: Each method, and its setting that weighs agreement against descent.
METHODS = {
    "proximal splitting": (discrete.ProximalSplitting(), "edge_step"),
    "TriPD": (discrete.TriPD(), "edge_step"),
    "ADMM": (discrete.ADMM(), "penalty"),
}
FACTORS = 2 ** np.arange(-1, 3.1, 0.25)  # on the default, that tuning tries


def run(
    problem: dynsys.Problem, algorithm: discrete.Algorithm, awake: float = 1.0
) -> discrete.Solution:
    """Long enough to reach rounding error."""
    links = SEVEN if awake == 1 else dynsys.links.Waking(SEVEN, awake)
    length = round(400 / awake)
    return discrete.solve(
        problem,
        links,
        algorithm,
        length,
        seed=0,
        record=["distance"],
        record_every=1,
        optimum=box_qp_optimum(problem),
        check=False,
    )


def needed(solution: discrete.Solution) -> float:
    """The iterations that cut the error by 1e6."""
    error = np.nan_to_num(solution["distance"] / solution["distance"][0], nan=np.inf)
    return first_below(error, solution.iteration.astype(float), 1e-6)


@cache
def tuned(problem: dynsys.Problem, name: str) -> discrete.Algorithm:
    """With the setting that is fastest while all agents are awake."""
    algorithm, setting = METHODS[name]
    default = run(problem, algorithm).parameters[setting]
    tried = [algorithm.replace(**{setting: factor * default}) for factor in FACTORS]
    return min(tried, key=lambda each: needed(run(problem, each)))


def draw(draws: int = 10) -> Drawn:
    figure, axes = panels(2, sharey=True)
    measured = {}
    problems = [dynsys.examples.box_qp(seed=seed) for seed in range(draws)]
    problem = problems[0]
    for ax, awake in zip(axes, (0.2, 1.0), strict=True):
        for name, colour in zip(METHODS, COLOURS, strict=False):
            if name == "ADMM" and awake < 1:
                continue  # it has no asynchronous form
            versions = {"default": (METHODS[name][0], ":"), "tuned": (tuned(problem, name), "-")}
            for version, (algorithm, dashes) in versions.items():
                solution = run(problem, algorithm, awake)
                solution.plot(ax=ax, color=colour, linestyle=dashes, label=f"{name}, {version}")
                measured[f"{name}, {version}, p = {awake:g}"] = needed(solution)
        ax.set(title=f"awake with p = {awake:g}", xlim=(0, 250 / awake), ylim=(1e-13, 1e1))
    one_legend(axes)

    counts = {name: [needed(run(each, tuned(each, name))) for each in problems] for name in METHODS}
    for rival in "TriPD", "ADMM":
        ratios = np.divide(counts[rival], counts["proximal splitting"])
        for label, statistic in ("least", np.min), ("median", np.median), ("most", np.max):
            measured[f"tuned {rival} over splitting, {label}"] = statistic(ratios)
    return figure, measured
