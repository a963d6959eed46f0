"""`tune`: the fastest step, found by trial."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import tee
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.running.compatibility import as_algorithm
from discrete.running.reference import Target
from discrete.running.solution import Solution
from discrete.running.solve import solve
from dynsys.arguments import Floats, Seed, as_generator, as_number
from dynsys.errors import InputError, RunError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem

_A = TypeVar("_A", bound=Algorithm)
_DRAWS = 3  # of random links or batches; a step is judged by the worst, so that luck cannot win
_MAX_OCTAVES = 24  # from the first step; this ends the search if every longer step is faster
_MAX_FINAL_LENGTH = 128  # of the last trial, in lengths of the others
_SETTLED_ERROR = 1e-10  # of the first error; near rounding, so that a later stall would not matter


def tune(
    problem: Problem,
    network: Network | Links,
    algorithm: _A,
    iterations: int = 1000,
    *,
    accuracy: float = 1e-8,
    x0: ArrayLike | None = None,
    seed: Seed = None,
    optimum: Target | None = None,
    batch: int | None = None,
) -> _A:
    """Return the algorithm with the step that reaches an accuracy in the fewest iterations.

    If no step reaches it, the one that ends closest wins. The search scales the given or default
    step by powers of two, and then refines to 4%. Where there is a ``penalty``, it scales that.
    If anything is random, the worst of three draws counts. The result may pass the safe bound.

    It is never worse than the default. In a last trial, with another draw, both run on until the
    error is gone or stands still, for up to 128 times the iterations. A step that falls behind is
    moved toward the default.

    Parameters
    ----------
    problem, network, x0, seed, optimum, batch
        As for `solve`. Without an optimum, the error is the residual plus the disagreement.
    algorithm : Algorithm
        It is left as it is; the result is a copy.
    iterations : int, optional
        The length of each trial.
    accuracy : float, optional
        The error to reach, relative to that at the start.

    Examples
    --------
    A step that is far too short is lengthened, and then reaches the optimum in time:

    >>> import discrete, dynsys
    >>> problem = dynsys.examples.least_squares(8, seed=0)
    >>> network = dynsys.graphs.random_edges(8, density=0.5, seed=0)
    >>> slow = discrete.DFBBS(step=0.001, lazy=True)
    >>> tuned = discrete.tune(problem, network, slow, 300)
    >>> for algorithm in slow, tuned:
    ...     print(discrete.solve(problem, network, algorithm, 300)["distance"][-1] < 1e-6)
    False
    True
    """
    base = cast(_A, as_algorithm(algorithm))
    links, target = as_links(network), as_number(accuracy, "accuracy", sign="positive")
    options: dict[str, Any] = {"x0": x0, "optimum": optimum, "batch": batch, "check": False}
    first = solve(problem, links, base, 0, **options)
    if base.searched not in (settings := first.parameters):
        raise InputError(f"{type(base).__name__} has no {base.searched} to search for.")
    is_random = links.spec.changing or first.seed is not None
    *seeds, last_seed = as_generator(seed).integers(2**62, size=_DRAWS + 1).tolist()
    seeds = seeds if is_random else seeds[:1]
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

    def continued_runs(candidate: Algorithm) -> Iterator[Solution]:
        """A run that goes on, each part as long as all before it."""
        run = solve(problem, links, candidate, iterations, seed=last_seed, record=names, **options)
        yield run
        while run.status == "limit reached" and run.iterations < _MAX_FINAL_LENGTH * iterations:
            more: dict[str, Any] = options | {"x0": run}
            run = solve(problem, links, candidate, run.iterations, record=names, **more)
            yield run

    best = _search(cost)
    if cost(best) == np.inf:
        raise RunError(f"{type(base).__name__} makes no progress here at any {base.searched}.")
    default: Algorithm = base.replace(**{base.searched: None})
    try:
        given = solve(problem, links, default, 0, **options).parameters[base.searched]
    except InputError:  # it has no default
        default, given = base, settings[base.searched]
    default_octave = float(np.log2(np.mean(given) / np.mean(settings[base.searched])))
    default_runs, winner = continued_runs(default), default
    while abs(best - default_octave) > 1e-9:
        default_runs, again = tee(default_runs)
        if _keeps_ahead(continued_runs(scaled(best)), again, target):
            winner = scaled(best)
            break
        best += np.clip(default_octave - best, -0.5, 0.5)
    if winner is default:  # which may have had to fall back to a safer step
        return base.replace(**_last_run(default_runs).parameters)
    return base.replace(**solve(problem, links, winner, 0, **options).parameters)


def _last_run(runs: Iterator[Solution]) -> Solution:
    """The first of a run's parts that has gained what can be gained, or else the last."""
    start = np.nan
    for run in runs:
        start = _error(run)[0] if np.isnan(start) else start
        if _error(run)[-1] <= _SETTLED_ERROR * start:
            break
    return run


def _search(cost: Callable[[float], float]) -> float:
    """The best power of two."""
    best: float = min(range(-4, 5), key=cost)
    while abs(best) < _MAX_OCTAVES and (better := min(best, best - 1, best + 1, key=cost)) != best:
        best = better
    while cost(best) == np.inf and best > -_MAX_OCTAVES:
        best -= 1
    for width in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        best = min(best, best - width, best + width, key=cost)
    return best


def _keeps_ahead(ours: Iterator[Solution], theirs: Iterator[Solution], target: float) -> bool:
    """A step that leads at first may later stall, circle the optimum, or slowly diverge."""
    start, before = np.nan, np.full(2, np.inf)
    for run, default in zip(ours, theirs, strict=False):
        if np.isnan(start):
            start = _error(run)[0]
            if _iterations_needed(run, target) > _iterations_needed(default, target):
                return False
        if run.status == "diverged":
            return False
        # The worst of a run's last quarter, since an error that oscillates passes through zero.
        now = np.array([_error(r)[-len(r.iteration) // 4 :].max() / start for r in (run, default)])
        if now[0] <= min(target, _SETTLED_ERROR):
            return True
        if now[1] < now[0] / 1.5:
            return False
        if (now > 0.99 * before).all():
            break
        before = now
    return True


def _error(run: Solution) -> Floats:
    return run["distance"] if "distance" in run else (run["residual"] + run["consensus_error"])[1:]


def _iterations_needed(run: Solution, target: float) -> float:
    """Interpolated between recorded points, or extrapolated beyond the last."""
    error = _error(run)
    if run.status == "diverged" or not error[-1] < error[0]:
        return np.inf
    lasting = np.maximum.accumulate(error[::-1])[::-1]
    gained, needed = np.log(error[0] / np.maximum(lasting, 1e-300)), -np.log(target)
    if gained[-1] < needed:
        return float(run.iterations * needed / gained[-1])
    return float(np.interp(needed, gained, run.iteration[-len(gained) :]))
