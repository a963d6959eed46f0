"""What an update rule can ask its agents to do."""

from functools import cached_property
from typing import Any

import numpy as np

from discrete.engine import arithmetic, chance, messages, protocol
from discrete.engine.expression import Expression
from discrete.engine.local_work import LocalWork
from discrete.engine.rounds import (
    LIVE,
    MESSAGES,
    NUMBERS,
    TO_AWAKE,
    RuleTrace,
)
from discrete.engine.trace import Buffer, Flat, Trace
from discrete.engine.values import Value
from dynsys.arguments import Floats, Ints, as_count
from dynsys.errors import InputError
from dynsys.network.changing.base import edge_of_entry
from dynsys.network.matrices import rows_of

_MAX_NUMBERS_UNDER_WAY = 2**29  # 4 GB, for the late messages of one exchange


class Agents(LocalWork):
    """All agents at once, as `Algorithm.start` and `Algorithm.update` command them.

    Methods take and return `Value` objects. Each one that reads from neighbours costs a message
    on every link that is up, and leaves private components alone. Within an iteration the links
    and the weights W stay the same.

    Attributes
    ----------
    network : Network
        All the links.
    changing : bool
        Whether links come and go.
    shared : int
        The number of components of x that are not private; zero under a coupling.
    has_constraint : bool
        Whether the agents have conic constraints of their own.
    """

    def _shared(self, columns: int) -> int:
        """How many columns travel. Under a coupling x stays at home, and what is sent is whole."""
        is_point = columns == self._problem.dimension and not self._problem.coupling
        return self.shared if is_point else columns

    def _route(self) -> tuple[Any, ...]:
        """What a kernel needs to pass one exchange through the channel."""
        self._trace.exchanges += 1
        rounds, slot = self._rounds, self._trace.exchanges
        return tuple(rounds.links.channel), rounds.seed, rounds.clock, slot, self._layout.entries

    def _count(self, links: int, numbers: int) -> None:
        self._trace.unit_costs[[MESSAGES, NUMBERS], links] += 1, numbers

    @property
    def _has_protocol(self) -> bool:
        """What is sent before the first iteration arrives whole and at once."""
        return bool(self._rounds.links.protocol.effects) and not self._trace.starting

    def _publish(
        self, source: Buffer, width: int, graph: Any, live: Floats | Flat, *, once: bool = False
    ) -> tuple[tuple[Any, ...], Buffer]:
        """Send under a protocol, and count that. Returns what delivery needs, and the copies."""
        rounds, trace, space, route = self._rounds, self._trace, source.space, self._route()
        rules, exchange = rounds.links.protocol, trace.exchanges
        if space.total * (rules.latest + 1) * width > _MAX_NUMBERS_UNDER_WAY:
            raise InputError(f"Messages {rules.latest:,} rounds late would take over 4 GB to hold.")
        memory = rounds.memory(f"sent{exchange}", space, protocol.RING + (rules.latest + 1) * width)
        key = chance.stream(rounds.seed, chance.COMPRESSION), exchange, space.places
        trace.add(protocol.publish, rules, key, space.offsets, source, memory, out=memory)

        sizes = rules.kept * (1 if rules.at_random else 2) or width, width
        heard = rounds.memory(f"heard{exchange}", self._layout.links[0], 1)
        traffic = Buffer(self._layout.agents, 2)
        trace.add(protocol.tally, sizes, graph, live, memory, heard, traffic, remote=memory)
        rounds.add_traffic(trace, traffic)

        links: Ints = self._layout.entries.astype(np.int64)
        links = edge_of_entry(self.network)[links] if rules.equally_late else links
        return (rules, (chance.stream(rounds.seed, chance.DELAYS), links), route, once), memory

    def _exchange(self, x: Value, kind: str, less: float = 0.0) -> Value:
        source, (weights, sums) = self._buffer(x), self._rounds.weights(kind)
        graph, shared = (self._layout.offsets, self._layout.columns), self._shared(source.columns)
        kept = sums - less if less else sums, 1.0 - less
        if self._has_protocol:
            once = kind == "push" and not self._rounds.links.protocol.equally_late
            late, memory = self._publish(source, shared, graph, weights, once=once)
            mixed = late, graph, weights, kept, memory, source
            return self._new(protocol.late_mix, *mixed, like=x, remote=memory)
        given = graph, weights, kept, source
        self._count(LIVE, shared)
        if any(self._rounds.links.channel):
            route = self._route()
            return self._new(messages.distorted_mix, route, shared, *given, like=x, remote=source)
        return self._new(messages.mixing(source.columns, shared), *given, like=x, remote=source)

    def mix(self, x: Value) -> Value:
        """Return W x.

        Parameters
        ----------
        x : Value
            What the agents send.
        """
        return self._exchange(x, "mix")

    def disagreement(self, x: Value) -> Value:
        """Return (I − W) x, for weights whose rows sum to one.

        Parameters
        ----------
        x : Value
            What the agents send.
        """
        return -self._exchange(x, "mix", 1.0)

    def laplacian(self, x: Value) -> Value:
        """Return L x, for the Laplacian of the links that are up.

        Parameters
        ----------
        x : Value
            What the agents send.
        """
        return -self._exchange(x, "laplacian", 1.0)

    def pull(self, x: Value) -> Value:
        """Return R x. R is W if that is row-stochastic, else equal weights on the in-neighbours.

        Parameters
        ----------
        x : Value
            What the agents send.
        """
        return self._exchange(x, "pull")

    def push(self, x: Value) -> Value:
        """Return C x. C is W if that is column-stochastic, else equal shares to the out-neighbours.

        Parameters
        ----------
        x : Value
            What the agents send.
        """
        return self._exchange(x, "push")

    def average(self, x: Value, rounds: int | Value) -> Value:
        """Return x after several rounds of mixing, each with links of its own.

        Parameters
        ----------
        x : Value
            What the agents send first.
        rounds : int or Value
            How many; a value is rounded up, and must be the same at all agents. With `every` or
            `coin` it mixes only then, and only then are messages counted.
        """
        if not isinstance(rounds, Value):
            rounds = self.constant(as_count(rounds, "rounds", minimum=0))
        count, result = self._buffer(rounds, columns=1), self._trace.copy(self._buffer(x))
        self._trace.averages[result] = count
        body, redraw = RuleTrace(self._layout, starting=self._trace.starting), Trace(self._layout)
        body.exchanges = self._trace.exchanges + 1
        self._trace.exchanges += 2
        mixed = Agents(self._local, self._rounds, body).mix(Value(Expression(body, result)))
        body.copy(mixed.spec.evaluate(), result)
        self._rounds.add_costs(body, body.unit_costs)
        self._rounds.begin(redraw)
        programs = redraw.program(), body.program()
        self._rounds.subprograms += programs
        tables = (program.table for program in programs)
        self._trace.add(messages.repeat, count, *tables, len(self._layout.own), ranged=False)
        return Value(Expression(self._trace, self._trace.copy(result)))

    def on_links(self, x: Value) -> Value:
        """Return a value on links: x_i for each neighbour j of i, without private components.

        Such a value also takes arrays with a number for each link, in the order of `ends`.

        Parameters
        ----------
        x : Value
            The agents' values.
        """
        source = self._buffer(x)
        shared = self._shared(source.columns)
        spread = messages.link_kernels(source.columns, shared)[0]
        return self._new(spread, self._layout.offsets, source, like=(self._layout.links[0], shared))

    def sum_links(self, v: Value) -> Value:
        """Return Σ_j v_ij at each agent i, and zero in private components.

        Parameters
        ----------
        v : Value
            A value on links.
        """
        source, d = self._buffer(v, self._layout.links[0]), self._problem.dimension
        columns = d if source.columns == self._shared(d) else source.columns
        collect = messages.link_kernels(columns, source.columns)[1]
        return self._new(collect, self._layout.offsets, source, like=(self._layout.agents, columns))

    def send(self, v: Value) -> Value:
        """Return v_ji at agent i: what each neighbour holds for it.

        Over a link that is down nothing arrives, and the agent gets its own v_ij back; `live`
        tells which. Only with ``Needs(links="waking")`` does an agent that is awake read what a
        sleeping neighbour holds.

        Parameters
        ----------
        v : Value
            A value on the links of an undirected network.
        """
        if self.network.is_directed:
            raise InputError("agents.send needs an undirected network.")
        (space, reverse), offsets = self._layout.links, self._layout.offsets
        source, sleepers = self._buffer(v, space), self._rounds.reads_sleepers
        if self._has_protocol:
            live = Flat(self._buffer(self.on_links(self.awake) if sleepers else self.live, space))
            late, memory = self._publish(source, source.columns, (offsets, reverse), live)
            got = self._new(
                protocol.late_swap, late, offsets, reverse, memory, like=v, remote=memory
            )
        else:
            self._count(TO_AWAKE if sleepers else LIVE, source.columns)
            given = self._route(), offsets, reverse, source
            got = self._new(messages.swap, *given, like=v, remote=source)
        return self.live * got + (1 - self.live) * v if self.changing and not sleepers else got

    @cached_property
    def live(self) -> Value:
        """A value on links: 1 where the link is up in this iteration, else 0."""
        strengths, links = self._rounds.weights("laplacian")[0], self._layout.links[0]
        return self._new(arithmetic.mark_positive, links.offsets, strengths, like=(links, 1))

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """For each link, once from each side, the agent i and its neighbour j."""
        return rows_of(self._layout.matrix), self._layout.matrix.indices
