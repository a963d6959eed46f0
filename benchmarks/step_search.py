"""A search for default steps that fail: ``python -m benchmarks.step_search [FIRST COUNT]``.

Each seed draws a small problem, a network and an algorithm that takes them. The default step races
against the best multiple by a power of two, of itself or of 1 / L, to cut the distance by 1e6.
"""

import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import networkx as nx
import numpy as np
from threadpoolctl import threadpool_limits

import discrete
import dynsys
from dynsys import costs, links

#: Lower seeds were run while the rules were made. The manual's figures are for these alone.
FIRST, COUNT = 400_000, 1_200
ACCURACY = 1e-6
_BUDGETS = 400, 4_000, 40_000, 400_000, 4_000_000, 20_000_000
_RECORDS = 400  # in a run; they resolve its count of iterations to 2.5%
#: A default has failed if it is not done in the last budget, and another step is in this one.
_EASY = 400_000
_OCTAVES = range(-10, 7)
#: Those that reach the optimum at a constant step.
_ALGORITHMS = {
    "fixed graph": "DFBBS IDFBBS EXTRA PGEXTRA PEXTRA ExactDiffusion NIDS AugDGM AsynDGM DIGing "
    "ADMM DLM ProximalSplitting TriPD DPDAS",
    "failing links": "DFBBS AugDGM AsynDGM DIGing PushPull",
    "periodic links": "AugDGM AsynDGM DIGing PushPull PushDIGing",
    "fixed digraph": "PushPull PushDIGing",
    "failing digraph": "PushPull PushDIGing",
}
_SHARES = 0.4, 0.15, 0.15, 0.2, 0.1  # of those kinds of network


class Trial(NamedTuple):
    """What a seed draws."""

    kind: str
    problem: dynsys.Problem
    links: dynsys.Network | links.Links
    algorithm: discrete.Algorithm


class Outcome(NamedTuple):
    """The iterations needed; infinite for a run that did not get there."""

    kind: str
    default: float
    best: float
    is_warned: bool
    has_fallen_back: bool

    @property
    def has_failed(self) -> bool:
        return np.isinf(self.default) and self.best <= _EASY


def _cost(random: np.random.Generator, agents: int) -> costs.Cost:
    """The agents' data differ in size by up to 10, and the features by up to 3."""
    kind, dimension = random.integers(5), int(random.choice([2, 3]))
    rows, ridge = int(random.choice([1, 3, 10])), 10 ** random.uniform(-2.5, -0.5)
    A = random.standard_normal((agents, rows, dimension))
    A *= 10 ** random.uniform(-0.5, 0.5, (agents, 1, 1)) if random.random() < 0.5 else 1.0
    A *= 3 ** random.uniform(-0.5, 0.5, dimension)
    noise = random.standard_normal((agents, rows))
    if kind == 0:
        return costs.Quadratic(10 ** random.uniform(-1.5, 1, (agents, dimension)), A[:, 0])
    if kind == 1:
        return costs.LeastSquares(A, A @ random.standard_normal(dimension) + noise, ridge=ridge)
    if kind == 2:
        return costs.Huber(A, A @ random.normal(0, 3, dimension) + 2 * noise, ridge=ridge)
    classes = 2 if kind == 3 else 3
    in_turns = np.arange(agents * rows) % classes
    labels = (np.sort(in_turns) if random.random() < 0.5 else in_turns).reshape(agents, rows)
    A += random.normal(0, random.uniform(0.3, 3), (classes, dimension))[labels]
    if kind == 3:
        return costs.Logistic(A, 2 * labels - 1, ridge=ridge)
    return costs.Multinomial(A, labels, ridge=ridge)


def _graph(random: np.random.Generator, agents: int) -> nx.Graph:
    """A named graph, or a random tree with further links."""
    named = [nx.path_graph, nx.cycle_graph, nx.complete_graph, lambda m: nx.star_graph(m - 1)]
    if random.random() < 0.5:
        return named[random.integers(len(named))](agents)
    graph = nx.gnp_random_graph(agents, random.uniform(0, 0.4), seed=random)
    graph.add_edges_from((i, int(random.integers(i))) for i in range(1, agents))
    return graph


def _digraph(random: np.random.Generator, agents: int) -> nx.DiGraph:
    """A ring with chords."""
    graph = nx.gnp_random_graph(agents, random.uniform(0, 2 / agents), seed=random, directed=True)
    nx.add_cycle(graph, range(agents))
    return graph


def _periodic(random: np.random.Generator, agents: int) -> links.Links:
    """One peer in each round, at a distance that doubles; or the links of a graph in turns."""
    if random.random() < 0.5:
        shifts = 2 ** np.arange(int(np.ceil(np.log2(agents))))
        eye = np.eye(agents)
        weights = [(eye + np.roll(eye, shift, axis=1)) / 2 for shift in shifts]
        return links.Sequence([dynsys.Network.from_weights(W) for W in weights])
    edges = random.permutation(list(_graph(random, agents).edges))
    period = int(random.integers(2, 5))
    rounds = [nx.empty_graph(agents) for _ in range(min(period, len(edges)))]
    for k, (i, j) in enumerate(edges.tolist()):
        rounds[k % len(rounds)].add_edge(i, j)
    return links.Sequence([dynsys.Network(graph) for graph in rounds])


def _links(random: np.random.Generator, kind: str, agents: int) -> dynsys.Network | links.Links:
    if kind == "periodic links":
        return _periodic(random, agents)
    network = dynsys.Network((_digraph if "digraph" in kind else _graph)(random, agents))
    if "fixed" in kind:
        return network
    chance, model = random.uniform(0.2, 0.9), random.integers(3)
    if model == 0 and "digraph" not in kind:
        return links.Gossip(network)
    if model == 1:
        return links.Bursty(network, chance, outage=random.uniform(5, 10))
    return links.RandomLinks(network, chance)


def trial(seed: int) -> Trial:
    """With 3 to 16 agents."""
    random = np.random.default_rng(seed)
    kind, agents = str(random.choice(list(_ALGORITHMS), p=_SHARES)), int(random.integers(3, 17))
    algorithm = getattr(discrete, random.choice(_ALGORITHMS[kind].split()))()
    cost, is_composite = _cost(random, agents), random.random() < 0.3
    # This weight leaves the optimum away from zero, where the runs start.
    weight = 0.3 * np.abs(cost.gradient(0.0).mean(axis=0)).max()
    penalty = dynsys.prox.L1(weight) if is_composite and algorithm.needs.regularizer else None
    problem = dynsys.Problem(cost, regularizer=penalty)
    return Trial(kind, problem, _links(random, kind, agents), algorithm)


def _run(drawn: Trial, algorithm: discrete.Algorithm, budget: int) -> tuple[float, bool]:
    """The iterations after which it stays close, and whether it has fallen back."""
    run = discrete.solve(
        drawn.problem,
        drawn.links,
        algorithm,
        budget,
        seed=0,
        record=["distance"],
        record_every=max(budget // _RECORDS, 1),
        check=False,
    )
    last_far = np.flatnonzero(~(run["distance"] <= ACCURACY * run["distance"][0]))[-1]
    needed = run.iteration[last_far + 1] if last_far + 1 < len(run.iteration) else np.inf
    return float(needed), "fallbacks" in run.statistics


def _rivals(drawn: Trial, completed: discrete.Algorithm) -> list[discrete.Algorithm]:
    """Multiples of the default, and those of 1 / L that lie beyond them."""
    name = completed.searched
    settings = [2.0**octave * completed.settings[name] for octave in sorted(_OCTAVES, key=abs)]
    if name == "step":
        least, most = min(map(np.min, settings)), max(map(np.max, settings))
        textbook = 2.0 ** np.array(_OCTAVES) / drawn.problem.cost.lipschitz.max()
        settings += [step for step in textbook if not least <= step <= most]
    return [completed.replace(**{name: setting}) for setting in settings]


def _best(drawn: Trial, completed: discrete.Algorithm, needed: float) -> float:
    for budget in (each for each in _BUDGETS if each <= _EASY):
        for rival in _rivals(drawn, completed):
            needed = min(needed, _run(drawn, rival, int(min(budget, needed)))[0])
        if needed <= budget:
            break
    return needed


@threadpool_limits.wrap(1)  # type: ignore[untyped-decorator]
def outcome(seed: int) -> Outcome:
    """A case that draws a warning before it starts is not run."""
    drawn = trial(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dynsys.AssumptionWarning)
        chosen = discrete.solve(drawn.problem, drawn.links, drawn.algorithm, 0).parameters
    if any(each.category is dynsys.AssumptionWarning for each in caught):
        return Outcome(drawn.kind, np.nan, np.nan, is_warned=True, has_fallen_back=False)
    for budget in _BUDGETS:
        needed, has_fallen_back = _run(drawn, drawn.algorithm, budget)
        if np.isfinite(needed):
            break
    best = _best(drawn, drawn.algorithm.replace(**chosen), needed)
    return Outcome(drawn.kind, needed, best, is_warned=False, has_fallen_back=has_fallen_back)


def _is_affordable(seed: int) -> bool:
    """A multinomial cost's prox takes milliseconds, and on failing links D-FBBS needs 10⁵."""
    drawn = trial(seed)
    is_by_prox = drawn.kind == "failing links" and isinstance(drawn.algorithm, discrete.DFBBS)
    return not (is_by_prox and isinstance(drawn.problem.cost, costs.Multinomial))


def _summary(label: str, outcomes: list[Outcome]) -> str:
    quiet = [each for each in outcomes if not each.is_warned]
    ratios = [each.default / each.best for each in quiet if np.isfinite(each.default)]
    counts = [
        len(outcomes),
        len(outcomes) - len(quiet),
        sum(each.has_failed for each in quiet),
        sum(np.isinf(each.default) and not each.has_failed for each in quiet),
        sum(each.has_fallen_back for each in quiet),
    ]
    slowdowns = [f"{each:.1f}" for each in np.percentile(ratios or [np.nan], [50, 95, 100])]
    return "| " + " | ".join([label, *map(str, counts), *slowdowns]) + " |"


def main(first: int = FIRST, count: int = COUNT) -> int:
    """Print a row for each kind of network; the exit status is 1 if a default failed unwarned."""
    seeds, groups = list(filter(_is_affordable, range(first, first + count))), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(seeds, pool.map(outcome, seeds), strict=True):
            print(seed, *found, sep=", ", file=sys.stderr, flush=True)
            groups[found.kind].append(found)
    groups["all"] = [found for kind in _ALGORITHMS for found in groups[kind]]
    print("| Network | Cases | Warned of | Failed | Too slow | Fell back | Median | 95% | Worst |")
    print("|---" * 9 + "|")
    for label in [*_ALGORITHMS, "all"]:
        print(_summary(label, groups[label]))
    return int(any(each.has_failed for each in groups["all"]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
