"""`compare`: several algorithms on the same problems, with the same link failures."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.engine.communicator import Communicator
from discrete.running.compatibility import as_algorithm
from discrete.running.recording import (
    Metrics,
    asks_for,
    checked_metrics,
    require_one_argument,
    with_argument,
)
from discrete.running.reference import Target
from discrete.running.request import Defaults, Request
from discrete.running.run import Run
from discrete.running.solution import Solution
from discrete.running.solve import solve
from discrete.studies.comparison import Comparison, comparison_of
from dynsys.arguments import Seed, as_count, as_generator
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem
from dynsys.progress import uninterrupted
from dynsys.sweeps.pool import Executor, all_of

_MIN_SECONDS_FOR_PROCESSES = 5.0  # of work left; starting them takes one or two
_REPEATS = 10


class _Draw(NamedTuple):
    """What one repeat runs on."""

    problem: Problem | None
    links: Links
    metrics: Metrics
    optimum: Target | None


def compare(
    problem: Problem | Callable[[int], Problem] | None,
    network: Network | Links | Callable[[int], Network | Links],
    algorithms: Iterable[Algorithm] | Mapping[str, Algorithm],
    iterations: int = 1000,
    *,
    repeats: int | None = None,
    x0: ArrayLike | None = None,
    seed: Seed = None,
    batch: int | None = None,
    record_every: int | None = None,
    optimum: Target | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    defaults: Defaults = "fastest",
    metrics: Metrics | None = None,
) -> Comparison:
    """Run each algorithm several times. In a repeat, all meet the same data and link failures.

    A run that diverges is marked so, and the others go on.

    Parameters
    ----------
    problem, network
        As for `solve`. Or a function of an integer seed that draws one anew for each repeat;
        default steps are then chosen for each draw. Both functions get the same seed.
    iterations, x0, batch, record_every, defaults
        As for `solve`.
    optimum : array_like or callable, optional
        As for `solve`. But a function whose argument is named ``seed`` gives that of each draw.
    algorithms : iterable or mapping
        The algorithms, or a label for each.
    repeats : int, optional
        By default 10 if anything is random, else 1.
    seed : int or numpy.random.Generator, optional
        The seed from which each repeat's is drawn.
    executor, workers : optional
        As for `dynsys.sweep`. By default short comparisons stay in this process.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.
    metrics : mapping of str to callable, optional
        As for `solve`. One that has an argument ``seed`` gets that of the repeat's draw, from
        which it can draw the test data that go with it.

    Examples
    --------
    With a constant step, EXTRA reaches the optimum and DGD does not:

    >>> import discrete, dynsys
    >>> problem = dynsys.examples.least_squares(8, seed=0)
    >>> network = dynsys.graphs.random_edges(8, density=0.5, seed=0)
    >>> result = discrete.compare(problem, network, [discrete.DGD(), discrete.EXTRA()], 1000)
    >>> print(result.labels, result["distance"][:, 0, -1] < 1e-6)
    ['DGD', 'EXTRA'] [False  True]
    """
    labelled, key, measures = _labelled(algorithms), as_key(seed), checked_metrics(metrics)
    is_drawn = callable(problem) or callable(network)
    count = _REPEATS if repeats is None else as_count(repeats, "repeats")
    seeds = as_generator(key).integers(2**62, size=count).tolist()
    if not is_drawn and any(asks_for(each, "seed") for each in (optimum, *measures.values())):
        raise InputError(
            "A metric or the optimum asks for a seed, but neither the problem nor the network is "
            "drawn from one. Give either as a function of a seed."
        )
    draws = [
        _draw(problem, network, measures, optimum, own) for own in seeds[: count if is_drawn else 1]
    ]
    options: dict[str, Any] = {"x0": x0, "batch": batch, "defaults": defaults}
    trial_seed = None if seed is None else key
    randomness = [_try(draws, each, trial_seed, **options) for each in labelled.values()]
    if repeats is None and not (is_drawn or any(randomness)):
        count = 1
    options.update(record_every=record_every, check=False)
    tasks = {}
    for repeat, own in enumerate(seeds[:count]):
        task, links, bound, best = draws[repeat if is_drawn else 0]
        options.update(seed=own, metrics=bound, optimum=best)
        for label, algorithm in labelled.items():
            given = task, links, algorithm, iterations
            tasks[label, repeat] = partial(solve, *given, **options)
    runs: dict[Any, Solution] = {}
    if executor is None and workers is None and count > 1:
        first = {at: tasks.pop(at) for at in list(tasks)[: len(labelled)]}
        runs = all_of(first, "Comparing", progress, workers=1)
        left = sum(run.statistics["seconds"] for run in runs.values()) * (count - 1)
        workers = None if left > _MIN_SECONDS_FOR_PROCESSES else 1
    elif executor is None and workers is None:
        workers = 1
    runs |= all_of(tasks, "Comparing", progress, executor=executor, workers=workers)
    by_label = {label: [runs[label, r] for r in range(count)] for label in labelled}
    return comparison_of(by_label, key, list(measures))


def _draw(
    problem: Problem | Callable[[int], Problem] | None,
    network: Network | Links | Callable[[int], Network | Links],
    metrics: Metrics,
    optimum: Target | None,
    of_repeat: int,
) -> _Draw:
    # Of 32 bits, since that is all that scikit-learn and NumPy's older generators take.
    seed = int(as_generator(of_repeat).integers(2**32))
    for name, given in ("problem", problem), ("network", network):
        if callable(given):
            require_one_argument(given, f"A function that draws the {name} takes a seed")
    if callable(optimum) and asks_for(optimum, "seed"):
        optimum = optimum(seed)
    return _Draw(
        problem(seed) if callable(problem) else problem,
        as_links(network(seed) if callable(network) else network),
        {name: with_argument(metric, "seed", seed) for name, metric in metrics.items()},
        optimum,
    )


def _try(
    draws: list[_Draw],
    algorithm: Algorithm,
    seed: int | None,
    *,
    x0: ArrayLike | None,
    batch: int | None,
    defaults: Defaults,
) -> bool:
    """Check it on each draw, and warn of the first that breaks an assumption. Is a run random?"""
    check, is_random = True, False
    for problem, links, metrics, optimum in draws:
        request = Request(
            problem, links, algorithm, 0, None, x0, seed, True, batch, defaults, metrics
        )
        with uninterrupted():
            run = Run(request, Communicator(None), None, optimum, check=check)
        with closing(run):
            run.recorder.record_now(run.iteration.count)  # which tries the metrics
        check = check and not run.doubts
        is_random = is_random or run.iteration.rounds.is_random or run.draws.found
    return is_random


def _labelled(algorithms: object) -> dict[str, Algorithm]:
    if isinstance(algorithms, Mapping):
        labelled = {str(label): as_algorithm(each) for label, each in algorithms.items()}
    else:
        several = algorithms if isinstance(algorithms, Iterable) else [algorithms]
        given = [as_algorithm(each) for each in several]
        names = [type(each).__name__ for each in given]
        total, labelled = Counter(names), {}
        for k, (name, each) in enumerate(zip(names, given, strict=True)):
            labelled[f"{name} {names[: k + 1].count(name)}" if total[name] > 1 else name] = each
    if not labelled:
        raise InputError("Give at least one algorithm to compare.")
    return labelled
