"""The links of each round, the weights on them, and the count of what they carry."""

from functools import cache, partial
from typing import Any

import numpy as np

from discrete.engine.driver import ROUND, Program
from discrete.engine.layout import Layout, Space
from discrete.engine.messages import SLOTS, turns_of
from discrete.engine.own_draws import OwnDraws
from discrete.engine.trace import Buffer, Trace
from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel
from dynsys.network import weights as rules
from dynsys.network.changing.spec import LinkModel
from dynsys.network.matrices import rows_of, with_values
from dynsys.problems.routine import Function

#: The entries of ``link_counts``: links up, links into agents awake, agents of three kinds, and 1.
LIVE, TO_AWAKE, EVERYONE, LINKED, AWAKE, ONCE = range(6)
MESSAGES, GRADIENTS, NUMBERS, ROUNDS = range(4)
#: A chain of exchanges that each wait for the last: how many single ones, and which averages.
_Chain = tuple[int, frozenset[int]]

_link_weight = kernel(forceinline=True)(rules.link_weight)


class RuleTrace(Trace):
    """The trace of ``start`` or ``update``, with what its calls cost."""

    def __init__(self, layout: Layout, *, starting: bool = False) -> None:
        super().__init__(layout)
        self.starting = starting
        # `start` takes the upper half of a round's slots, so its noise is not that of `update`.
        self.exchanges = SLOTS // 2 if starting else 0
        self.draws, self.has_batches = self.exchanges, False
        #: The messages, gradients, numbers and rounds for each unit of ``link_counts``.
        self.unit_costs = np.zeros((ROUNDS + 1, ONCE + 1), np.int64)
        #: For each `Agents.average`: the buffer that it mixes, and its count of rounds.
        self.averages: dict[Buffer, Buffer] = {}

    def count_rounds(self, counts: Ints) -> None:
        """Have each iteration add its longest chain of exchanges to the ``counts``."""
        chains: dict[Buffer, set[_Chain]] = {}
        start: set[_Chain] = {(0, frozenset())}
        for call in self.calls:
            if call.out is None:
                continue
            before = start.union(*(chains.get(buffer, ()) for buffer in call.buffers()))
            single = 1 if call.remote else 0
            average = {k for k, mixed in enumerate(self.averages) if mixed is call.out}
            chains[call.out] = {(length + single, some | average) for length, some in before}
        found = start.union(*chains.values())
        if not self.averages:
            self.unit_costs[ROUNDS, ONCE] = max(length for length, _ in found)
            return
        table = [
            [length, *(k in some for k in range(len(self.averages)))] for length, some in found
        ]
        rounds = tuple(self.averages.values())
        own = np.array(table if self.layout.comm.rank == 0 else table[:0], np.int64, ndmin=2)
        self.add(_add_longest_chain, own.reshape(-1, len(rounds) + 1), rounds, counts, ranged=False)


class Rounds:
    """One run's links. Every process draws all of them, from the seed and the round."""

    def __init__(
        self, links: LinkModel, layout: Layout, seed: int, clock: Ints, draws: OwnDraws
    ) -> None:
        self.own_draws = draws
        self.links, self.layout, self.seed, self.clock = links, layout, seed, clock
        matrix, m, self.changing = layout.matrix, links.network.agents, links.changing
        self.link_counts = np.array([matrix.nnz, matrix.nnz, m, m, m, 1], dtype=np.int64)
        #: This process's part of the messages, gradients, numbers and rounds so far.
        self.counts = np.zeros(ROUNDS + 1, np.int64)
        #: What the agents remember besides the rule's states, by name.
        self.memories: dict[str, Buffer] = {}
        #: Whether the run needs its seed; and whether an agent reads what a sleeping one holds.
        self.is_random, self.reads_sleepers = links.random, False
        self.awake, self.linked = np.ones(m), np.ones(m)
        self.masks_read = False
        #: Programs that others call by address.
        self.subprograms: list[Program] = []
        #: Whether an agent has had a link since this was last cleared.
        self.seen = np.ones(m)
        self._kinds: dict[str, tuple[Floats, Floats]] = {} if self.changing else layout.weights
        if draw := links.draw:
            self._up: Floats = np.ones(draw.links)
            if draw.memory and clock[ROUND] >= 0:
                self._up = draw.sample(int(clock[ROUND]), seed, m)[0]
            self._strength, self._running = np.zeros(matrix.nnz), np.zeros(matrix.nnz + 1, np.int64)
            self._in_degree, self._out_degree, self._in_strength, self._out_strength = np.zeros(
                (4, m)
            )
            self._largest = np.ones(1)
            self._ends = rows_of(matrix).astype(np.uint32), matrix.indices.astype(np.uint32)

    @property
    def used(self) -> bool:
        """Whether a rule has asked for weights, or for who is active."""
        return bool(self._kinds) or self.masks_read

    def memory(self, name: str, space: Space, columns: int) -> Buffer:
        """A buffer that starts at zero, lasts from one iteration to the next, and is saved."""
        return self.memories.setdefault(f"_{name}", Buffer(space, columns))

    def _rule(self, kind: str) -> tuple[str, float | None, bool]:
        """The rule and step behind a kind of weights, and whether their rows sum to one."""
        by_rows, by_columns, _ = self.links.stochastic
        if kind == "laplacian":
            return "given", None, True
        if kind == "pull" and not by_rows:
            return "row-stochastic", None, True
        if kind == "push" and not by_columns:
            return "column-stochastic", None, False
        return self.links.rule, self.links.step, by_rows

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
            if kind != "laplacian" and (signs := self.links.network.spec.signs) is not None:
                values = signs * values
            if not by_rows:
                links = with_values(layout.matrix, values)
                sums = (1.0 - links.sum(axis=0) + links.sum(axis=1))[layout.own]
            self._kinds[kind] = values[layout.entries], sums
        return self._kinds[kind]

    def begin(self, trace: Trace) -> None:
        """Append the calls that start a round, for the kinds of weights asked for so far."""
        add, draw = partial(trace.add, ranged=False), self.links.draw
        if draw is None:
            add(_tick, self.clock)
            return
        add(_drawing(draw.function), draw.data, self.seed, self.clock, self._up, self.awake)
        kinds = {kind: self._rule(kind) for kind in self._kinds}
        matrix, layout = self.layout.matrix, self.layout
        whole = (matrix.indptr.astype(np.uint64), draw.link_of_entry.astype(np.uint32), matrix.data)
        found = self._strength, self._running, self._in_degree
        masks = self.awake, self.linked, self.seen
        add(_count_links, whole, self._up, found, masks, self.link_counts)
        out_degree = self._in_degree
        if self.links.directed or any(
            not by_rows or (rule in ("laplacian", "max-degree") and not step)
            for rule, step, by_rows in kinds.values()
        ):
            out_degree = self._out_degree
            totals = out_degree, self._in_strength, self._out_strength, self._largest
            add(_totals, self._ends, self._strength, totals)
        held = (layout.entries, *(end[layout.entries] for end in self._ends))
        for kind, (rule, step, by_rows) in kinds.items():
            (weights, sums), code = self._kinds[kind], rules.RULES.index(rule)
            largest = np.array([0.5 / step]) if step else self._largest
            facts = (self._strength, self._in_degree, out_degree, largest)
            add(_weighing(code), held, facts, np.zeros((2, len(out_degree))), weights)
            if not by_rows:
                given = out_degree if code == rules.COLUMN else self._out_strength
                rows = layout.own, layout.offsets
                add(_row_sums, code, rows, (out_degree, given, largest), weights, sums)

    def add_costs(self, trace: Trace, unit_costs: Ints) -> None:
        """Append the call that adds ``unit_costs @ link_counts`` to the counts."""
        own = unit_costs.copy() if self.layout.comm.rank == 0 else np.zeros_like(unit_costs)
        trace.add(_add_costs, own, self.link_counts, self.counts, ranged=False)

    def add_traffic(self, trace: Trace, traffic: Buffer) -> None:
        """Append the call that adds the messages and numbers that each agent was sent."""
        trace.add(_add_traffic, traffic, traffic.space.size, self.counts, ranged=False)


@kernel(borrows=True)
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
def _count_links(whole: Any, up: Floats, found: Any, agents: Any, link_counts: Ints) -> None:
    offsets, link, full = whole
    strength, running, in_degree = found
    awake, linked, seen = agents
    live = with_links = woken = 0
    to_awake = np.int64(0)
    for k in range(len(strength)):  # one long loop, since short ones per agent cost more
        share = up[link[k]]
        live += 1 if share > 0.0 else 0
        strength[k], running[k + 1] = full[k] * share, live
    for i in range(len(in_degree)):
        count = running[offsets[i + 1]] - running[offsets[i]]
        all_links = np.int64(offsets[i + 1] - offsets[i])
        has_link, is_awake = count > 0, awake[i] > 0
        in_degree[i] = count
        linked[i] = 1.0 if has_link else 0.0
        seen[i] = 1.0 if has_link else seen[i]
        with_links += 1 if has_link else 0
        woken += 1 if is_awake else 0
        to_awake += all_links if is_awake else 0
    link_counts[LIVE] = live
    link_counts[TO_AWAKE] = to_awake
    link_counts[LINKED] = with_links
    link_counts[AWAKE] = woken


@kernel
def _totals(ends: Any, strength: Floats, totals: Any) -> None:
    (receiver, sender), (out_degree, taken, sent, largest) = ends, totals
    for i in range(len(out_degree)):
        out_degree[i] = taken[i] = sent[i] = 0.0
    largest[0] = 1e-300
    for k in range(len(strength)):
        out_degree[sender[k]] += 1.0 if strength[k] > 0.0 else 0.0
        sent[sender[k]] += strength[k]
        taken[receiver[k]] += strength[k]
    for i in range(len(taken)):
        largest[0] = max(largest[0], taken[i])


@cache
def _weighing(rule: int) -> Function:
    @kernel
    def weigh(held: Any, facts: Any, scratch: Floats, weights: Floats) -> None:
        (entries, receiver, sender), (strength, in_degree, out_degree, most) = held, facts
        if rule in (rules.LAPLACIAN, rules.MAX_DEGREE, rules.GIVEN):
            unit = _link_weight(rule, 1.0, 0.0, 0.0, most[0])
            for k in range(len(weights)):
                weights[k] = unit * strength[entries[k]]
            return
        # The other rules give the less of what either end allows: a division for each agent only.
        taken, offered = scratch[0], scratch[1]
        for i in range(len(in_degree)):
            taken[i] = _link_weight(rule, 1.0, in_degree[i], 0.0, 1.0)
            offered[i] = _link_weight(rule, 1.0, 0.0, out_degree[i], 1.0)
        for k in range(len(weights)):
            weights[k] = min(taken[receiver[k]], offered[sender[k]], 1e300 * strength[entries[k]])

    return weigh


@kernel
def _row_sums(rule: int, rows: Any, totals: Any, weights: Floats, sums: Floats) -> None:
    """For weights whose columns sum to one: an agent keeps what it does not give away."""
    (own, offsets), (out_degree, given, most) = rows, totals
    for row, i in enumerate(own):
        sums[row] = 1.0 - given[i] * _link_weight(rule, 1.0, 0.0, out_degree[i], most[0])
        for k in range(offsets[row], offsets[row + 1]):
            sums[row] += weights[k]


@kernel(borrows=True)
def _add_costs(unit_costs: Ints, link_counts: Ints, counts: Ints) -> None:
    for kind in range(len(counts)):
        for k in range(len(link_counts)):
            counts[kind] += unit_costs[kind, k] * link_counts[k]


@kernel
def _add_longest_chain(chains: Ints, averages: Any, counts: Ints) -> None:
    """A chain's row has its single exchanges, and then 1 for each of the averages on it."""
    longest = 0
    for chain in chains:
        length = chain[0]
        for k in range(len(averages)):
            length += chain[k + 1] * turns_of(averages[k][0, 0])
        longest = max(longest, length)
    counts[ROUNDS] += longest


@kernel
def _add_traffic(traffic: Floats, agents: int, counts: Ints) -> None:
    for i in range(agents):
        counts[MESSAGES] += np.int64(traffic[i, 0])
        counts[NUMBERS] += np.int64(traffic[i, 1])
