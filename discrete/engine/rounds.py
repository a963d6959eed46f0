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
from dynsys.network.matrices import rows_of, with_values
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
            self._up: Floats = np.ones(links._links)
            if links._draw and links._draw.memory and clock[ROUND] >= 0:
                self._up = links._round(int(clock[ROUND]), seed)[0]
            self._strength, self._running = np.zeros(matrix.nnz), np.zeros(matrix.nnz + 1, np.int64)
            self._hears, self._tells, self._taken, self._sent = np.zeros((4, m))
            self._largest = np.ones(1)
            self._ends = rows_of(matrix).astype(np.uint32), matrix.indices.astype(np.uint32)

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
        matrix, layout = self.layout.matrix, self.layout
        whole = (matrix.indptr.astype(np.uint64), self.links._link.astype(np.uint32), matrix.data)
        found, agents = (
            (self._strength, self._running, self._hears),
            (self.awake, self.linked, self.seen),
        )
        trace.add(_survey, whole, self._up, found, agents, self.census, ranged=False)
        tells = self._hears
        if self.links._directed or any(
            not by_rows or (rule == "laplacian" and not step)
            for rule, step, by_rows in kinds.values()
        ):
            tells, totals = self._tells, (self._tells, self._taken, self._sent, self._largest)
            trace.add(_totals, self._ends, self._strength, totals, ranged=False)
        held = (layout.entries, *(end[layout.entries] for end in self._ends))
        for kind, (rule, step, by_rows) in kinds.items():
            (weights, sums), code = self._kinds[kind], rules.RULES.index(rule)
            largest = np.array([0.5 / step]) if step else self._largest
            facts = (self._strength, self._hears, tells, largest)
            trace.add(
                _weighing(code), held, facts, np.zeros((2, len(tells))), weights, ranged=False
            )
            if not by_rows:
                given = tells if code == rules.COLUMN else self._sent
                rows = (layout.own, layout.offsets)
                trace.add(_row_sums, code, rows, tells, given, largest, weights, sums, ranged=False)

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
def _survey(whole: Any, up: Floats, found: Any, agents: Any, census: Ints) -> None:
    offsets, link, full = whole
    strength, running, hears = found
    awake, linked, seen = agents
    live = heard = with_links = woken = 0
    for k in range(len(strength)):  # one long loop, since short ones per agent cost more
        share = up[link[k]]
        live += share > 0.0
        strength[k], running[k + 1] = full[k] * share, live
    for i in range(len(hears)):
        count = running[offsets[i + 1]] - running[offsets[i]]
        hears[i], linked[i] = count, count > 0
        seen[i] = 1.0 if count > 0 else seen[i]
        heard += np.int64(offsets[i + 1] - offsets[i]) * (awake[i] > 0)
        with_links, woken = with_links + (count > 0), woken + (awake[i] > 0)
    census[LIVE], census[HEARD], census[LINKED], census[AWAKE] = live, heard, with_links, woken


@kernel
def _totals(ends: Any, strength: Floats, totals: Any) -> None:
    (hearer, teller), (tells, taken, sent, largest) = ends, totals
    for i in range(len(tells)):
        tells[i] = taken[i] = sent[i] = 0.0
    largest[0] = 1e-300
    for k in range(len(strength)):
        tells[teller[k]] += strength[k] > 0.0
        sent[teller[k]] += strength[k]
        taken[hearer[k]] += strength[k]
    for i in range(len(taken)):
        largest[0] = max(largest[0], taken[i])


@cache
def _weighing(rule: int) -> Function:
    @kernel
    def weigh(held: Any, facts: Any, scratch: Floats, weights: Floats) -> None:
        (entries, hearer, teller), (strength, hears, tells, most) = held, facts
        if rule == rules.LAPLACIAN or rule == rules.GIVEN:
            unit = _link_weight(rule, 1.0, 0.0, 0.0, most[0])
            for k in range(len(weights)):
                weights[k] = unit * strength[entries[k]]
            return
        # The other rules give the less of what either end allows: a division for each agent only.
        taken, offered = scratch[0], scratch[1]
        for i in range(len(hears)):
            taken[i] = _link_weight(rule, 1.0, hears[i], 0.0, 1.0)
            offered[i] = _link_weight(rule, 1.0, 0.0, tells[i], 1.0)
        for k in range(len(weights)):
            weights[k] = min(taken[hearer[k]], offered[teller[k]], 1e300 * strength[entries[k]])

    return weigh


@kernel
def _row_sums(
    rule: int, rows: Any, tells: Floats, given: Floats, most: Floats, weights: Floats, sums: Floats
) -> None:
    """For weights whose columns sum to one: an agent keeps what it does not give away."""
    own, offsets = rows
    for row, i in enumerate(own):
        sums[row] = 1.0 - given[i] * _link_weight(rule, 1.0, 0.0, tells[i], most[0])
        for k in range(offsets[row], offsets[row + 1]):
            sums[row] += weights[k]


@kernel
def _charge(prices: Ints, census: Ints, counts: Ints) -> None:
    for kind in range(len(counts)):
        for k in range(len(census)):
            counts[kind] += prices[kind, k] * census[k]
