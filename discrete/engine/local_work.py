"""What an update rule can ask its agents to compute on their own."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine import arithmetic, chance
from discrete.engine.expression import Expression
from discrete.engine.layout import Space
from discrete.engine.local_problem import LocalProblem, require_rows
from discrete.engine.rounds import (
    AWAKE,
    EVERYONE,
    GRADIENTS,
    LINKED,
    Rounds,
    RuleTrace,
)
from discrete.engine.trace import Buffer, Flat
from discrete.engine.values import Operand, Value
from dynsys.arguments import Floats, Ints, as_count, as_floats, as_number, per_agent
from dynsys.errors import InputError
from dynsys.network.network import Network
from dynsys.problems.custom import row_writer
from dynsys.problems.routine import Function, Routine, as_points, cache_if_compiled, compiled_if
from dynsys.side_effects import generators_of

_SAMPLES = 32
Samples = Callable[[int], ArrayLike] | ArrayLike


class Preconditioners(NamedTuple):
    """What `Agents.preconditioners` returns: a factor on the step of each entry or row."""

    x: Value
    coupling: Value
    constraint: Value
    #: The factor on the step of a prox: that on x, where it is the same for all entries.
    prox: Value


class LocalWork:
    """The part of `Agents` that sends nothing."""

    def __init__(self, local: LocalProblem, rounds: Rounds, trace: RuleTrace) -> None:
        self._local, self._rounds, self._trace = local, rounds, trace
        self._problem, self._layout, self.changing = local.problem, rounds.layout, rounds.changing
        self.network: Network = rounds.links.network
        self.shared: int = local.problem.dimension - local.problem.private
        self.has_constraint: bool = local.problem.constraint is not None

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

    def gradient(self, x: Value, *, only: Value | None = None) -> Value:
        """Return ∇f_i(x_i); under ``solve(..., batch=)``, its estimate from new random rows.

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
        if self._local.batch:
            return self._estimate(x, self._local.batch, remembers=False)
        return self._new(*self._now(self._problem.cost.spec.gradient()), self._point(x), like=x)

    def saga_gradient(self, x: Value) -> Value:
        """Return SAGA's estimate of ∇f_i(x_i), whose variance dies away as x settles.

        It corrects the sum of all rows' last gradients, at first zero, by a batch of new ones. A
        batch is one row unless `solve` is given another size.

        Parameters
        ----------
        x : Value
            The points.
        """
        if self._problem.cost.spec.moments:
            raise InputError(
                "SAGA remembers old gradients, and so needs a cost that does not move."
            )
        self._trace.unit_costs[GRADIENTS, EVERYONE] += 1
        return self._estimate(x, self._local.batch or 1, remembers=True)

    def _estimate(self, x: Value, batch: int, *, remembers: bool) -> Value:
        rows, space = require_rows(self._problem), self._layout.agents
        chosen = np.zeros((space.size, min(batch, np.diff(rows.offsets).max())), np.int64)
        taken = np.zeros(rows.offsets[-1], np.uint8)
        self._trace.add(chance.choose_rows, self._key(chance.BATCHES), rows.offsets, taken, chosen)
        kept: tuple[Buffer | Floats, ...] = np.zeros((0, 0)), np.zeros((0, 0))
        if remembers:
            table = self._rounds.memory("slopes", self._local.samples, rows.slopes)
            kept = table, self._rounds.memory("remembered", space, self._problem.dimension)
        self._trace.has_batches = True
        return self._new(
            *self._now(rows.gradient(remembers)), chosen, *kept, self._point(x), like=x
        )

    def _now(self, routine: Routine) -> Routine:
        return self._local.timed(routine, self._rounds.clock, self._iterations_ahead)

    @property
    def _iterations_ahead(self) -> int:
        """`update` makes the states of iteration k + 1, and so reads what holds then."""
        return 0 if self._trace.starting else 1

    def prox(self, x: Value, step: Operand) -> Value:
        """Return the prox of step · r_i at x_i; without a regularizer, x.

        Parameters
        ----------
        x : Value
            The points.
        step : float, array_like or Value
            For all agents or for each.
        """
        if (routine := self._local.prox) is None:
            return x
        steps = self._buffer(step if isinstance(step, Value) else self.constant(step), columns=1)
        return self._new(*routine, self._point(x), Flat(steps), like=x)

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
        return self._new(*self._now(routine), self._point(x), start, like=x)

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
        space, d, ahead = self._layout.agents, self._problem.dimension, self._iterations_ahead

        if callable(source):

            def call(clock: Ints, out: Floats) -> None:
                now = as_points(source(int(clock[0]) + ahead), space.total, d, "The signal")
                out[: space.size] = now[space.places]

            return self._new(call, self._rounds.clock, like=(space, d), ranged=False)
        samples = as_floats(source, "The signal")
        shapes = [(space.total, d), (space.total,)] if d == 1 else [(space.total, d)]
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
            Plain or jitted. If it draws random numbers, the run's seed serves for them too.
        x : Value
            Its arguments.
        """
        source = self._buffer(x)
        if any(generators_of(function)):
            sample = partial(_on_ones, function, source.columns)
            self._rounds.own_draws.adopt(function, sample, "The function given to agents.apply")
        return self._new(_row_by_row(function), source, like=x)

    @cached_property
    def iteration(self) -> Value:
        """k, from zero."""
        return self._new(
            arithmetic.fill_iteration, self._rounds.clock, like=(self._layout.agents, 1)
        )

    def every(self, iterations: int) -> Value:
        """Return 1 in every so many iterations, first in the last of them, and else 0.

        Parameters
        ----------
        iterations : int
            The period.
        """
        period = as_count(iterations, "iterations")
        return self.iteration % period == period - 1

    def coin(self, p: float, *, each: bool = False) -> Value:
        """Return 1 with some probability and else 0, drawn anew in every iteration from the seed.

        Parameters
        ----------
        p : float
            The probability.
        each : bool, optional
            Whether each agent has a coin of its own. By default all see the same.
        """
        if not 0 <= as_number(p, "p") <= 1:
            raise InputError(f"p is a probability, from 0 to 1; got {p:g}.")
        column = self._layout.agents, 1
        return self._new(chance.fill_uniform, self._key(chance.RULES), bool(each), like=column) < p

    def noise(self, like: Value) -> Value:
        """Return independent standard normal numbers, drawn anew in every iteration from the seed.

        Parameters
        ----------
        like : Value
            A value of the agents that has the shape wanted.
        """
        shape = self._layout.agents, self._buffer(like).columns
        return self._new(chance.fill_normal, self._key(chance.RULES), like=shape)

    def _key(self, purpose: int) -> tuple[int, Ints, int, Ints]:
        self._trace.draws += 1
        self._rounds.is_random = True
        seed = chance.stream(self._rounds.seed, purpose)
        return seed, self._rounds.clock, self._trace.draws, self._layout.own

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

    # The coupling. Its values have a column for each of its rows, and may be sent.

    @property
    def _coupled_rows(self) -> tuple[Space, int]:
        return self._layout.agents, int(self._local.coupling.spec.offsets[1])

    def coupling_residual(self, x: Value) -> Value:
        """Return A_i x_i − b_i of the coupling, with a column for each of its rows.

        Parameters
        ----------
        x : Value
            The points.
        """
        routine = self._local.products.residual
        return self._new(*routine, self._point(x), like=self._coupled_rows, flat=True)

    def coupling_polar(self, v: Value) -> Value:
        """Return the projection of v_i on the polar of the coupling's cone.

        Parameters
        ----------
        v : Value
            With a column for each row of the coupling.
        """
        given = Flat(self._buffer(v, *self._coupled_rows))
        return self._new(*self._local.coupling.spec.polar(), given, like=v, flat=True)

    def coupling_adjoint(self, v: Value) -> Value:
        """Return A_iᵀ v_i of the coupling.

        Parameters
        ----------
        v : Value
            With a column for each row of the coupling.
        """
        given = Flat(self._buffer(v, *self._coupled_rows))
        like = self._layout.agents, self._problem.dimension
        return self._new(*self._local.products.adjoint, given, like=like)

    def preconditioners(self, *, scaled: bool = True) -> Preconditioners:
        """Return the factors on steps that make a coupled problem's data of about size 1.

        They are the values ``x``, ``coupling``, ``constraint`` and ``prox``: the squares of the
        units of x, of the weights on both kinds of rows, and the factor on the step of `prox`.
        `Constants.coupled` has the norms that go with them.

        Parameters
        ----------
        scaled : bool, optional
            If not, all are 1, or 0 for an entry that is fixed.
        """
        units, agents = self._local.units(scaled=scaled), self._layout.agents
        return Preconditioners(
            self._filled(agents, units.x**2),
            self._filled(agents, units.coupling[None] ** 2),
            self._filled(self._local.rows, units.constraint[:, None] ** 2),
            self._filled(agents, units.x.max(axis=1, keepdims=True) ** 2),
        )

    def _filled(self, space: Space, values: Floats) -> Value:
        buffer = Buffer(space, values.shape[1])
        buffer.own[:] = values
        return Value(Expression(self._trace, buffer))


def _on_ones(function: Function, columns: int) -> Floats:
    """Many results, as a single coin would often fall the same way twice."""
    try:
        with np.errstate(all="ignore"):
            return np.array([function(np.ones(columns)) for _ in range(_SAMPLES)], np.float64)
    except (ArithmeticError, ValueError):  # outside its domain, which shows nothing
        return np.zeros(0)


@cache_if_compiled
def _row_by_row(function: Function) -> Function:
    write = row_writer(function, "The function given to agents.apply")

    @compiled_if((function,))
    def apply(x: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            write(function(x[i].copy()), out[i])

    return apply
