"""Default steps against tuned ones on real data: ``python -m benchmarks.default_steps``.

It prints the iterations that the default needs to cut the distance by 1e6, over those of
`discrete.tune`'s step. Pairs for which `solve` warns of an unmet assumption are counted apart.
"""

import itertools
import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import discrete
import dynsys
from benchmarks.real_data import DATA, DIGRAPHS, GRAPHS, SPLITS, problem

ACCURACY, BUDGETS = 1e-6, [1000 * 4**k for k in range(7)]
Cell = tuple[str, str, str, str, float]

FIXED = "EXTRA NIDS ExactDiffusion AugDGM DIGing DFBBS IDFBBS ADMM DLM ProximalSplitting TriPD"
LOSSY = "AsynDGM AugDGM DIGing DFBBS"


def cells() -> list[Cell]:
    """The algorithm, the data, its split, the network, and the chance that a link is up."""
    kinds = [(FIXED, GRAPHS, [1.0]), (LOSSY, GRAPHS, [0.5, 0.1])]
    kinds += [("PushPull PushDIGing", DIGRAPHS, [1.0, 0.7])]
    return [
        cell
        for names, networks, chances in kinds
        for cell in itertools.product(names.split(), DATA, SPLITS, networks, chances)
        # The prox of the largest logistic cost would take hours.
        if not (cell[0] in ("DFBBS", "ADMM") and cell[1] == "breast_cancer")
    ]


def _iterations(task: dynsys.Problem, links: dynsys.links.Links, one: discrete.Algorithm) -> float:
    """Each try is one whole run, as a user's would be, so that a default may fall back."""
    for budget in BUDGETS:
        every = budget // 1000
        run = discrete.solve(
            task, links, one, budget, seed=0, record=["distance"], record_every=every, check=False
        )
        reached = run.iteration[run["distance"] <= ACCURACY * run["distance"][0]]
        if reached.size or run.status == "diverged":
            break
    return float(reached[0]) if reached.size else np.inf


@threadpool_limits.wrap(1)  # type: ignore[untyped-decorator]
def ratio(cell: Cell) -> float:
    """NaN where the algorithm's assumptions do not hold."""
    name, data, split, graph, chance = cell
    task, network, default = (
        problem(data, split),
        (GRAPHS | DIGRAPHS)[graph],
        getattr(discrete, name)(),
    )
    links = dynsys.RandomLinks(network, chance) if chance < 1 else dynsys.links.Links(network)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dynsys.AssumptionWarning)
        first = default.replace(**discrete.solve(task, links, default, 0).parameters)
    if caught:
        return np.nan
    needed = _iterations(task, links, default)
    trial = int(np.clip(needed / 20, 300, 20_000))
    tuned = discrete.tune(task, links, first, trial, accuracy=ACCURACY, seed=1)
    return needed / _iterations(task, links, tuned)


def main(names: list[str]) -> None:
    """Print a row for each of the named algorithms, or of all."""
    chosen = [cell for cell in cells() if cell[0] in names or not names]
    groups = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for cell, value in zip(chosen, pool.map(ratio, chosen), strict=True):
            print(*cell, f"{value:.2f}", sep=", ", file=sys.stderr, flush=True)
            for label in f"{cell[0]}{', lossy' * (cell[4] < 1)}", "All":
                groups[label].append(value)
    print("| Algorithm | Cases | Warned of | Median | Worst |\n|---|---|---|---|---|")
    for label, values in sorted(groups.items()):
        counts = f"{len(values)} | {np.isnan(values).sum()}"
        print(f"| {label} | {counts} | {np.nanmedian(values):.1f} | {np.nanmax(values):.1f} |")


if __name__ == "__main__":
    main(sys.argv[1:])
