"""What an update rule can ask its agents to do."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine import arithmetic, messages
from discrete.engine.expression import Expression
from discrete.engine.layout import Space
from discrete.engine.local_problem import LocalProblem
from discrete.engine.rounds import (
    AWAKE,
    EVERYONE,
    GRADIENTS,
    LINKED,
    LIVE,
    MESSAGES,
    TO_AWAKE,
    Rounds,
    RuleTrace,
)
from discrete.engine.trace import Buffer, Flat, Trace
from discrete.engine.values import Operand, Value
from dynsys.arguments import Floats, Ints, as_count, as_floats, per_agent
from dynsys.errors import InputError
from dynsys.network.matrices import rows_of
from dynsys.network.network import Network
from dynsys.problems.custom import row_writer
from dynsys.problems.routine import Function, Routine, as_points, compiled_if

Samples = Callable[[int], ArrayLike] | ArrayLike


class Agents:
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
        The number of components of x that are not private.
    """

    def __init__(self, local: LocalProblem, rounds: Rounds, trace: RuleTrace) -> None:
        self._local, self._rounds, self._trace = local, rounds, trace
        self._problem, self._layout, self.changing = local.problem, rounds.layout, rounds.changing
        self.network: Network = rounds.links.network
        self.shared: int = local.problem.dimension - local.problem.private

    def __repr__(self) -> str:
        return f"<Agents: {self._layout.agents.total}>"

    @cached_property
    def degrees(self) -> Floats:
        """The total strength of each agent's links, when all are up."""
        return np.asarray(self._layout.matrix.sum(axis=1))

    def _new(
        self, function: Function, *given: Any, like: Value | tuple[Space, int], **flags: Any
    ) -> Value:
        space, columns = like if isinstance(like, tuple) else (like.spec.space, like.spec.columns)
        out = Buffer(space, columns)
        last = Flat(out) if flags.pop("flat", False) else out
        self._trace.add(function, *given, last, out=out, **flags)
        return Value(Expression(self._trace, out))

    def _buffer(
        self, value: Value, space: Space | None = None, columns: int | None = None
    ) -> Buffer:
        space = space or self._layout.agents
        fits = isinstance(value, Value) and value.spec.space is space
        if not fits or columns not in (None, value.spec.columns):
            size = f"{columns} numbers" if columns else "numbers"
            raise InputError(
                f"An update rule passes {value!r:.60}, not {size} for each {space.name}."
            )
        value.spec.require_in(self._trace)
        return value.spec.evaluate()

    def _point(self, x: Value) -> Buffer:
        return self._buffer(x, columns=self._problem.dimension)

    # What agents compute alone.

    def gradient(self, x: Value, *, only: Value | None = None) -> Value:
        """Return ∇f_i(x_i).

        Parameters
        ----------
        x : Value
            The points.
        only : Value, optional
            `linked` or `awake`, if the others would not need to compute it. It affects the count.
        """
        masks = vars(self)
        who = EVERYONE if only is None else LINKED if only is masks.get("linked") else AWAKE
        self._trace.unit_costs[GRADIENTS, who] += 1
        return self._new(*self._problem.cost.spec.gradient(), self._point(x), like=x)

    def prox(self, x: Value, step: Operand) -> Value:
        """Return the prox of step · r_i at x_i; without a regularizer, x.

        Parameters
        ----------
        x : Value
            The points.
        step : float, array_like or Value
            For all agents or for each.
        """
        if (regularizers := self._problem.spec.regularizers) is None:
            return x
        steps = self._buffer(step if isinstance(step, Value) else self.constant(step), columns=1)
        return self._new(*regularizers.routine("prox"), self._point(x), Flat(steps), like=x)

    def subgradient(self, x: Value) -> Value:
        """Return a subgradient of r_i at x_i.

        Parameters
        ----------
        x : Value
            The points.
        """
        if (regularizers := self._problem.spec.regularizers) is None:
            return 0 * x
        routine = regularizers.routine("subgradient")
        return self._new(*routine, self._point(x), np.ones(len(self._layout.own)), like=x)

    def minimize(self, x: Value, step: ArrayLike, *, guess: Value | None = None) -> Value:
        """Return the prox of step · (f_i + r_i) at x_i. It counts as one gradient.

        Parameters
        ----------
        x : Value
            The points.
        step : float or array_like
            For all agents or for each.
        guess : Value, optional
            Where an inner solver starts, if one is needed.
        """
        steps = per_agent(step, self._layout.agents.total, "step", sign="positive")
        regularizers = self._problem.spec.regularizers
        prox = regularizers.routine("prox") if regularizers else None
        routine = self._problem.cost.spec.prox(steps[self._layout.own], prox)
        self._trace.unit_costs[GRADIENTS, EVERYONE] += 1
        start = self._point(x if guess is None else guess)
        return self._new(*routine, self._point(x), start, like=x)

    def constant(self, value: Operand) -> Value:
        """Return numbers as a value of one column.

        Parameters
        ----------
        value : float or array_like
            For all agents or for each.
        """
        column = Expression(self._trace, Buffer(self._layout.agents, 1))
        if isinstance(value, Value):
            column.require_like(value.spec)
            return value
        return Value(column.constant(value))

    def signal(self, source: Samples) -> Value:
        """Return a signal at the end of this iteration; in `Algorithm.start`, at zero.

        Parameters
        ----------
        source : callable or array_like, shape (times, agents, d)
            ``source(k)`` gives a row for each agent. Of samples, the last one holds.
        """
        space, d, ahead = (
            self._layout.agents,
            self._problem.dimension,
            int(not self._trace.starting),
        )

        if callable(source):

            def call(clock: Ints, out: Floats) -> None:
                now = as_points(source(int(clock[0]) + ahead), space.total, d, "The signal")
                out[: space.size] = now[space.places]

            return self._new(call, self._rounds.clock, like=(space, d), ranged=False)
        samples = as_floats(source, "The signal")
        shapes = (space.total, d), (space.total,) * (d == 1)
        if not samples.size or samples.shape[1:] not in shapes:
            raise InputError(
                f"The signal has shape {samples.shape}, not (times, {space.total}, {d})."
            )
        given = samples.reshape(-1, space.total, d), self._rounds.clock, ahead, space.places
        return self._new(arithmetic.sample, *given, like=(space, d))

    def apply(self, function: Function, x: Value) -> Value:
        """Return ``function(x_i)`` at each agent: a row of the same length.

        Parameters
        ----------
        function : callable
            Plain or jitted.
        x : Value
            Its arguments.
        """
        return self._new(_row_by_row(function), self._buffer(x), like=x)

    @cached_property
    def iteration(self) -> Value:
        """k, from zero."""
        return self._new(
            arithmetic.fill_iteration, self._rounds.clock, like=(self._layout.agents, 1)
        )

    @cached_property
    def linked(self) -> Value:
        """1 for an agent with a link up in this iteration, else 0."""
        return self._mask(self._rounds.linked)

    @cached_property
    def awake(self) -> Value:
        """1 for an agent that is awake in this iteration, else 0; see `dynsys.links.Waking`."""
        return self._mask(self._rounds.awake)

    def _mask(self, values: Floats) -> Value:
        self._rounds.masks_read = True
        return self._new(arithmetic.pick, values, self._layout.own, like=(self._layout.agents, 1))

    # Constraints.

    def _on_rows(self, routine: Routine, given: Buffer | Flat) -> Value:
        return self._new(*routine, given, like=(self._local.rows, 1), flat=True)

    def residual(self, x: Value) -> Value:
        """Return A_i x_i − b_i, a value on the rows of the constraints.

        Parameters
        ----------
        x : Value
            The points.
        """
        return self._on_rows(self._local.constraint.spec.residual(), self._point(x))

    def polar(self, theta: Value) -> Value:
        """Return the projection of θ_i on the polar of the cone K_i.

        Parameters
        ----------
        theta : Value
            A value on the rows of the constraints.
        """
        rows = Flat(self._buffer(theta, self._local.rows))
        return self._on_rows(self._local.constraint.spec.polar(), rows)

    def adjoint(self, theta: Value) -> Value:
        """Return A_iᵀ θ_i.

        Parameters
        ----------
        theta : Value
            A value on the rows of the constraints.
        """
        rows = self._buffer(theta, self._local.rows)
        like = self._layout.agents, self._problem.dimension
        return self._new(*self._local.constraint.spec.adjoint(), Flat(rows), like=like)

    # Messages.

    def _shared(self, columns: int) -> int:
        return self.shared if columns == self._problem.dimension else columns

    def _route(self) -> tuple[Any, ...]:
        """What a kernel needs to pass one exchange through the channel."""
        self._trace.exchanges += 1
        rounds, slot = self._rounds, self._trace.exchanges
        return tuple(rounds.links.channel), rounds.seed, rounds.clock, slot, self._layout.entries

    def _exchange(self, x: Value, kind: str, less: float = 0.0) -> Value:
        source, (weights, sums) = self._buffer(x), self._rounds.weights(kind)
        graph, shared = (self._layout.offsets, self._layout.columns), self._shared(source.columns)
        given = graph, weights, (sums - less if less else sums, 1.0 - less), source
        self._trace.unit_costs[MESSAGES, LIVE] += 1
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
            How many; a value is rounded up, and must be the same at all agents.
        """
        if not isinstance(rounds, Value):
            rounds = self.constant(as_count(rounds, "rounds", minimum=0))
        count, result = self._buffer(rounds, columns=1), self._trace.copy(self._buffer(x))
        body, redraw = RuleTrace(self._layout), Trace(self._layout)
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
        """Return v_ji at agent i: what each neighbour holds for it. Agents awake pay for this.

        Parameters
        ----------
        v : Value
            A value on the links of an undirected network. It arrives even if the link is down.
        """
        if self.network.is_directed:
            raise InputError("agents.send needs an undirected network.")
        space, reverse = self._layout.links
        source = self._buffer(v, space)
        self._trace.unit_costs[MESSAGES, TO_AWAKE] += 1
        given = self._route(), self._layout.offsets, reverse, source
        return self._new(messages.swap, *given, like=v, remote=source)

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """For each link, once from each side, the agent i and its neighbour j."""
        return rows_of(self._layout.matrix), self._layout.matrix.indices


@cache
def _row_by_row(function: Function) -> Function:
    write = row_writer(function, "The function given to agents.apply")

    @compiled_if((function,))
    def apply(x: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            write(function(x[i].copy()), out[i])

    return apply
