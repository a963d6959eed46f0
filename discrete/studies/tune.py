"""`tune`: the fastest step, found by trial."""

from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.running.compatibility import as_algorithm
from discrete.running.solution import Solution
from discrete.running.solve import solve
from dynsys.arguments import Seed, as_generator, as_number
from dynsys.errors import InputError, RunError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem

_A = TypeVar("_A", bound=Algorithm)
_DRAWS = 3
_OCTAVES = 24


def tune(
    problem: Problem,
    network: Network | Links,
    algorithm: _A,
    iterations: int = 1000,
    *,
    accuracy: float = 1e-8,
    x0: ArrayLike | None = None,
    seed: Seed = None,
    optimum: ArrayLike | None = None,
) -> _A:
    """Return the algorithm with the step that reaches an accuracy in the fewest iterations.

    If no step reaches it, the one that ends closest wins. The search scales the given or default
    step by powers of two, and then refines to 4%. For ADMM, DLM and DPDA it scales ``penalty``.
    On random links the worst of three draws counts. The result may pass the safe bound.

    Parameters
    ----------
    problem, network, algorithm, x0, seed, optimum
        As for `solve`. Without an optimum, the error is the residual plus the disagreement.
    iterations : int, optional
        The length of each trial.
    accuracy : float, optional
        The error to reach, relative to that at the start.
    """
    base = cast(_A, as_algorithm(algorithm))
    links, target = as_links(network), as_number(accuracy, "accuracy", sign="positive")
    options: dict[str, Any] = {"x0": x0, "optimum": optimum, "check": False}
    settings = solve(problem, links, base, 0, **options).parameters
    if base.searched not in settings:
        raise InputError(f"{type(base).__name__} has no {base.searched} to search for.")
    seeds = as_generator(seed).integers(2**62, size=_DRAWS if links.spec.changing else 1).tolist()
    names = ["distance", "residual", "consensus_error"]

    def scaled(octaves: float) -> Algorithm:
        kept = {"lazy": settings["lazy"]} if "lazy" in settings else {}
        value = np.multiply(settings[base.searched], 2.0**octaves)
        return base.replace(**{base.searched: value}, **kept)

    @cache
    def cost(octaves: float) -> float:
        candidate = scaled(octaves)
        runs = (
            solve(problem, links, candidate, iterations, seed=s, record=names, **options)
            for s in seeds
        )
        return max(_iterations_needed(run, target) for run in runs)

    best: float = min(range(-4, 5), key=cost)
    while abs(best) < _OCTAVES and (better := min(best, best - 1, best + 1, key=cost)) != best:
        best = better
    while cost(best) == np.inf and best > -_OCTAVES:
        best -= 1
    if cost(best) == np.inf:
        raise RunError(f"{type(base).__name__} makes no progress here at any {base.searched}.")
    for width in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        best = min(best, best - width, best + width, key=cost)
    found = solve(problem, links, scaled(best), 0, **options).parameters
    return base.replace(**found)


def _iterations_needed(run: Solution, target: float) -> float:
    """Interpolated between recorded points, or extrapolated beyond the last."""
    error = run["distance"] if "distance" in run else (run["residual"] + run["consensus_error"])[1:]
    if run.status == "diverged" or not error[-1] < error[0]:
        return np.inf
    lasting = np.maximum.accumulate(error[::-1])[::-1]
    gained, needed = np.log(error[0] / np.maximum(lasting, 1e-300)), -np.log(target)
    if gained[-1] < needed:
        return float(run.iterations * needed / gained[-1])
    return float(np.interp(needed, gained, run.iteration[-len(gained) :]))
