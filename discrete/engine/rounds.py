"""The links of each round, the weights on them, and the count of what they carry."""

from functools import cache
from typing import Any

import numpy as np

from discrete.engine.driver import ROUND
from discrete.engine.layout import Layout
from discrete.engine.trace import Trace
from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from dynsys.network import weights as rules
from dynsys.network.changing.base import Links
from dynsys.network.matrices import with_values
from dynsys.problems.routine import Function

#: What a round's census counts: links up, links into agents awake, and agents of three kinds.
LIVE, HEARD, EVERYONE, LINKED, AWAKE = range(5)
MESSAGES, GRADIENTS = range(2)

_link_weight = kernel(forceinline=True)(rules.link_weight)


class Rounds:
    """One run's links. Every process draws all of them, from the seed and the round."""

    def __init__(self, links: Links, layout: Layout, seed: int, clock: Ints) -> None:
        self.links, self.layout, self.seed, self.clock = links, layout, seed, clock
        network, matrix = links.network, layout.matrix
        m, self.changing = network.agents, links._draw is not None
        self.census = np.array([matrix.nnz, matrix.nnz, m, m, m], dtype=np.int64)
        self.counts = np.zeros(2, np.int64)
        self.awake, self.linked = np.ones(m), np.ones(m)
        #: Whether an agent has had a link since this was last cleared.
        self.seen = np.ones(m)
        self._kinds: dict[str, tuple[Floats, Floats]] = {} if self.changing else layout.weights
        if self.changing:
            self._up = np.ones(links._links)
            if links._draw and links._draw.memory and clock[ROUND] >= 0:
                self._up = links._round(int(clock[ROUND]), seed)[0]
            self._strength, self._hears, self._largest = (
                np.zeros(matrix.nnz),
                np.zeros(m),
                np.zeros(1),
            )
            self._tells, self._sent = np.zeros((2, m))
            self._graph = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)

    def _rule(self, kind: str) -> tuple[str, float | None, bool]:
        """The rule and step behind a kind of weights, and whether their rows sum to one."""
        network, (by_rows, by_columns, _) = self.links.network, self.links._stochastic
        if kind == "laplacian":
            return "given", None, True
        if kind == "pull" and not by_rows:
            return "row-stochastic", None, True
        if kind == "push" and not by_columns:
            return "column-stochastic", None, False
        if self.changing and network.rule == "given":
            network = self.links.snapshot(0, seed=0)
        return network.rule, network._step, by_rows

    def weights(self, kind: str) -> tuple[Floats, Floats]:
        """The weight on each link held, and each agent's row sum.

        ``kind`` is "mix" (W), "laplacian" (the strengths), "pull" or "push".
        """
        layout = self.layout
        if kind not in self._kinds and self.changing:
            self._kinds[kind] = np.zeros(len(layout.entries)), np.ones(len(layout.own))
        elif kind not in self._kinds:
            rule, step, by_rows = self._rule(kind)
            values, sums = rules.link_weights(layout.matrix, rule, step), np.ones(len(layout.own))
            if not by_rows:
                links = with_values(layout.matrix, values)
                sums = (1.0 - links.sum(axis=0) + links.sum(axis=1))[layout.own]
            self._kinds[kind] = values[layout.entries], sums
        return self._kinds[kind]

    def begin(self, trace: Trace) -> None:
        """Append the steps that start a round, for the kinds of weights asked for so far."""
        if self.links._draw is None:
            trace.add(_tick, self.clock, ranged=False)
            return
        function, data, _ = self.links._draw
        trace.add(
            _drawing(function), data, self.seed, self.clock, self._up, self.awake, ranged=False
        )
        kinds = {kind: self._rule(kind) for kind in self._kinds}
        one_way = self.links._directed or not all(by_rows for *_, by_rows in kinds.values())
        tells = self._tells if one_way else self._hears
        whole = (*self._graph, self.links._link.astype(np.uint32), self.layout.matrix.data.copy())
        found = (self._strength, self._hears, tells, self._sent, self._largest)
        agents = (self.awake, self.linked, self.seen)
        trace.add(_survey, whole, self._up, one_way, found, agents, self.census, ranged=False)
        held = (self.layout.own, self.layout.offsets, self._graph[0], self._graph[1])
        for kind, (rule, step, by_rows) in kinds.items():
            function = _weighing(rules.RULES.index(rule), by_rows)
            trace.add(function, held, found, step or 0.0, *self._kinds[kind], ranged=False)

    def charge(self, trace: Trace, prices: Ints) -> None:
        """Append the step that adds ``prices @ census`` to the counts."""
        trace.add(_charge, prices, self.census, self.counts, ranged=False)


@kernel
def _tick(clock: Ints) -> None:
    clock[ROUND] += 1


@cache
def _drawing(draw: Function) -> Function:
    @kernel
    def next_round(data: Any, seed: int, clock: Ints, up: Floats, awake: Floats) -> None:
        clock[ROUND] += 1
        draw(data, seed, clock[ROUND], up, awake)

    return next_round


@kernel
def _survey(whole: Any, up: Floats, one_way: bool, found: Any, agents: Any, census: Ints) -> None:
    offsets, columns, link, full = whole
    strength, hears, tells, sent, largest = found
    awake, linked, seen = agents
    live = heard = with_links = woken = 0
    most = 0.0
    for i in range(len(hears)):
        k, end, count, total = offsets[i], offsets[i + 1], 0, 0.0
        heard += np.int64(end - k) if awake[i] else 0
        while k < end:
            value = strength[k] = full[k] * up[link[k]]
            count += value > 0.0
            total += value
            k += np.uint64(1)
        hears[i], linked[i], most = count, count > 0, max(most, total)
        seen[i] = max(seen[i], linked[i])
        live, with_links, woken = live + count, with_links + (count > 0), woken + (awake[i] > 0)
    if one_way:
        for i in range(len(tells)):
            tells[i] = sent[i] = 0.0
        for entry in range(len(strength)):
            tells[columns[entry]] += strength[entry] > 0.0
            sent[columns[entry]] += strength[entry]
    largest[0] = most or 1.0
    census[LIVE], census[HEARD], census[LINKED], census[AWAKE] = live, heard, with_links, woken


@cache
def _weighing(rule: int, by_rows: bool) -> Function:
    @kernel
    def weigh(held: Any, found: Any, step: float, weights: Floats, sums: Floats) -> None:
        own, offsets, starts, columns = held
        strength, hears, tells, sent, most = found
        largest, one = 0.5 / step if step else most[0], np.uint64(1)
        for row in range(len(own)):
            i, total = np.uint64(own[row]), 0.0
            k, entry, end = np.uint64(offsets[row]), starts[i], starts[i + one]
            while entry < end:
                there, told = strength[entry], max(tells[columns[entry]], 1.0)
                weights[k] = (there > 0.0) * _link_weight(rule, there, hears[i], told, largest)
                total += weights[k]
                k, entry = k + one, entry + one
            if not by_rows:
                equal = rule == rules.COLUMN
                each = _link_weight(rule, 1.0, 0.0, tells[i], largest)
                sums[row] = 1.0 - each * (tells[i] if equal else sent[i]) + total

    return weigh


@kernel
def _charge(prices: Ints, census: Ints, counts: Ints) -> None:
    for kind in range(len(counts)):
        for k in range(len(census)):
            counts[kind] += prices[kind, k] * census[k]
