"""`compare`: several algorithms on one problem, with the same link failures."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.running.compatibility import as_algorithm
from discrete.running.reference import Target
from discrete.running.solution import Solution
from discrete.running.solve import solve
from discrete.studies.comparison import Comparison, comparison_of
from dynsys.arguments import Seed, as_count, as_generator
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem
from dynsys.sweeps.pool import Executor, all_of

_MIN_SECONDS_FOR_PROCESSES = 5.0  # of work left; starting them takes one or two


def compare(
    problem: Problem | None,
    network: Network | Links,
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
) -> Comparison:
    """Run each algorithm several times. In a repeat, all meet the same link failures.

    A run that diverges is marked so, and the others go on.

    Parameters
    ----------
    problem, network, iterations, x0, batch, record_every, optimum
        As for `solve`.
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
    """
    labelled, links, key = _labelled(algorithms), as_links(network), as_key(seed)
    # A run of no iterations checks each pairing, warns once, and settles the defaults.
    options: dict[str, Any] = {"x0": x0, "optimum": optimum, "batch": batch}
    trials = {label: solve(problem, links, each, 0, **options) for label, each in labelled.items()}
    settled = {label: each.replace(**trials[label].parameters) for label, each in labelled.items()}
    is_random = any(trial.seed is not None for trial in trials.values())
    count = (10 if is_random else 1) if repeats is None else as_count(repeats, "repeats")
    seeds = as_generator(key).integers(2**62, size=count).tolist()
    options.update(record_every=record_every, check=False)
    tasks = {
        (label, repeat): partial(solve, problem, links, algorithm, iterations, seed=own, **options)
        for repeat, own in enumerate(seeds)
        for label, algorithm in settled.items()
    }
    runs: dict[Any, Solution] = {}
    if executor is None and workers is None and count > 1:
        first = {at: tasks.pop(at) for at in list(tasks)[: len(settled)]}
        runs = all_of(first, "Comparing", progress, workers=1)
        left = sum(run.statistics["seconds"] for run in runs.values()) * (count - 1)
        workers = None if left > _MIN_SECONDS_FOR_PROCESSES else 1
    elif executor is None and workers is None:
        workers = 1
    runs |= all_of(tasks, "Comparing", progress, executor=executor, workers=workers)
    return comparison_of({label: [runs[label, r] for r in range(count)] for label in settled}, key)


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
