"""The composite and conic algorithms, at the papers' sizes, against vectorized NumPy loops."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

import discrete
import dynsys
from benchmarks.harness import Row, agree, race
from dynsys.arguments import Floats

ITERATIONS = 10_000


class BoxQP:
    """The composite paper's case I, with dense incidence matrices for the sums over links."""

    def __init__(self) -> None:
        self.problem, self.network = (
            dynsys.examples.box_qp(seed=0),
            dynsys.Network(nx.cycle_graph(7)),
        )
        cost, box = self.problem.cost, self.problem.regularizer
        assert isinstance(box, dynsys.prox.Box)
        self.c = cost.gradient(0.0)
        self.h, self.W = cost.gradient(1.0) - self.c, self.network.weights.toarray()
        self.low, self.high = (box.prox(np.full((7, 2), end)) for end in (-1e9, 1e9))
        i, j = self.network.edges.T
        self.B = np.eye(7)[i] - np.eye(7)[j]
        self.x0: Floats = np.zeros((7, 2))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)

    def ProximalSplitting(self, count: int, step: Floats, edge_step: Floats) -> Floats:
        x, w, gamma = self.x0, np.zeros((7, 2)), step[:, None]
        push, pull = gamma * self.B.T, (edge_step / (abs(self.B) @ step))[:, None] * self.B
        for _ in range(count):
            descended = x - gamma * (self.h * x + self.c)
            w = w + pull @ self.clip(descended - push @ w)
            x = self.clip(descended - push @ w)
        return x

    def TriPD(self, count: int, step: Floats, edge_step: Floats) -> Floats:
        x, mean, tau = self.x0, np.zeros((7, 2)), step[:, None]
        pull, before = edge_step[:, None] / 2 * self.B, self.x0
        for _ in range(count):
            mean = mean + pull @ (2 * x - before)
            before, x = x, self.clip(x - tau * (self.h * x + self.c + self.B.T @ mean))
        return x

    def PGEXTRA(self, count: int, step: float) -> Floats:
        x = total = self.x0
        for _ in range(count):
            mixed = self.W @ x
            x, total = (
                self.clip(mixed - step * (self.h * x + self.c) + total),
                total + (mixed - x) / 2,
            )
        return x

    def NIDS(self, count: int, step: Floats) -> Floats:
        alpha = step[:, None]
        pull = alpha * (np.eye(7) - self.W) / (2 * step.max())
        z = u = self.x0 - alpha * self.c
        for _ in range(count):
            x = self.clip(z)
            new = x - alpha * (self.h * x + self.c)
            z, u = z + new - u - pull @ (x + new - u), new
        return x


class Svm:
    """The conic paper's SVM: 10 agents on a line, with 30 points each."""

    def __init__(self) -> None:
        features, labels = dynsys.examples.gaussian_classes(300, seed=0)
        self.problem = dynsys.examples.SVM(features.reshape(10, 30, 2), labels.reshape(10, 30))
        self.network = dynsys.Network(nx.path_graph(10))
        self.A = (labels[:, None] * np.column_stack([features, np.ones(300)])).reshape(10, 30, 3)

    def _run(self, count: int, step: Any, dual_step: Any, consensus: Any) -> Floats:
        x, slack, theta, pull = np.zeros((10, 3)), *np.zeros((2, 10, 30)), np.zeros((10, 3))
        tau, kappa, curved = np.c_[step], np.c_[dual_step], np.array([1.0, 1.0, 0.0])
        for k in range(count):
            new = x - tau * (curved * x + (theta[:, None] @ self.A)[:, 0] + pull)
            grown = np.maximum(slack - tau * (20.0 + theta), 0.0)
            ahead = 2 * new - x
            margin = (self.A @ ahead[..., None])[..., 0] + 2 * grown - slack - 1
            theta, pull = np.minimum(theta + kappa * margin, 0.0), consensus(k, pull, ahead)
            x, slack = new, grown
        return np.hstack([x, slack])

    def DPDAS(self, count: int, step: Any, penalty: float, dual_step: Any) -> Floats:
        L = penalty * self.network.laplacian.toarray()
        return self._run(count, step, dual_step, lambda k, pull, ahead: pull + L @ ahead)

    def DPDAD(self, count: int, step: Any, penalty: float, dual_step: Any, **rest: float) -> Floats:
        W = self.network.weights.toarray()

        def consensus(k: int, pull: Floats, ahead: Floats) -> Floats:
            sent = mean = pull + penalty * ahead
            for _ in range(int(np.ceil((k + 1) ** (1 / rest["root"]) - 1e-9))):
                mean = W @ mean
            return sent - mean

        return self._run(count, step, dual_step, consensus)


def measure() -> Iterator[Row]:
    box, svm = BoxQP(), Svm()
    cases: list[tuple[Any, str]] = [
        (box, name) for name in ("ProximalSplitting", "TriPD", "PGEXTRA", "NIDS")
    ]
    for paper, name in (*cases, (svm, "DPDAS"), (svm, "DPDAD")):
        algorithm = discrete.DPDAD(root=2.0) if name == "DPDAD" else getattr(discrete, name)()
        solve = partial(discrete.solve, paper.problem, paper.network, algorithm)
        case = f"{name}, {'SVM' if paper is svm else 'box QP'}, {ITERATIONS:,} iterations"
        run = solve(0)
        script = partial(getattr(paper, name), **run.parameters)
        ours, theirs = race(partial(solve, ITERATIONS), partial(script, ITERATIONS))
        note = agree(case, np.abs(solve(50).x - script(50)).max(), 1e-11)
        yield Row(case, ours, "NumPy", theirs, 3, None, note)
