"""A process's part of the problem, and the way between its rows and the caller's."""

import weakref
from functools import cached_property

import numpy as np

from discrete.engine.driver import ITERATION
from discrete.engine.layout import Layout, Space
from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.problems.cone import NonNegative
from dynsys.problems.constraint import Constraint
from dynsys.problems.coupled.products import Products, products_of
from dynsys.problems.coupled.units import Units, units_of
from dynsys.problems.moving import at_time
from dynsys.problems.problem import Problem
from dynsys.problems.ranks import Ranks
from dynsys.problems.routine import Routine, take_runs
from dynsys.problems.sets import fastest_prox
from dynsys.problems.spec import RowSpec

_taken: "weakref.WeakKeyDictionary[Problem, tuple[Layout, Problem]]" = weakref.WeakKeyDictionary()
_known_units: "weakref.WeakKeyDictionary[Problem, dict[bool, Units]]" = weakref.WeakKeyDictionary()


class LocalProblem:
    """``given`` covers all agents if ``whole``, else this process's; ``problem`` is as stored."""

    def __init__(self, given: Problem, layout: Layout, batch: int | None = None) -> None:
        self.given, self.layout, self.comm, self.batch = given, layout, layout.comm, batch
        self.whole = given.agents == layout.agents.total
        if not self.whole and given.agents != len(layout.own):
            mine = f", of which this rank holds {len(layout.own)}" if self.comm.size > 1 else ""
            raise InputError(
                f"The problem has {given.agents} agents, but the network "
                f"{layout.agents.total}{mine}."
            )
        self.problem = given
        if not layout.in_order:
            if given not in _taken or _taken[given][0] is not layout:
                _taken[given] = layout, given.spec.take(self.rows_given(layout.agents))
            self.problem = _taken[given][1]
        self.ranks = Ranks(self.comm.total, self.gathered)
        self._units = _known_units.setdefault(self.problem, {}) if self.comm.size == 1 else {}

    def gathered(self, own: Floats) -> Floats:
        """From a row for each agent held, those of all agents in the network's order."""
        return self.to_caller(self.layout.agents, own, whole=True)

    @property
    def coupling(self) -> Constraint:
        """The coupling, for a rule that asks for it."""
        if self.problem.coupling is None:
            raise InputError("The algorithm asks for the coupling, but the problem has none.")
        return self.problem.coupling

    @cached_property
    def products(self) -> Products:
        """Those with the coupling's matrices."""
        return products_of(self.coupling)

    @cached_property
    def prox(self) -> Routine | None:
        """That of the regularizers; None without any."""
        if (regularizers := self.problem.spec.regularizers) is None:
            return None
        return fastest_prox(regularizers, (self.problem.agents, self.problem.dimension))

    def units(self, *, scaled: bool = True) -> Units:
        """Those of a problem with a coupling. All processes must ask together."""
        if scaled not in self._units:
            self._units[scaled] = units_of(self.problem.spec, self.coupling, self.ranks, scaled)
        return self._units[scaled]

    @cached_property
    def constraint(self) -> Constraint:
        """The constraint; one without rows stands in for none."""
        return self.problem.constraint or no_constraint(self.problem)

    @cached_property
    def rows(self) -> Space:
        """The rows of the constraints, counted as in the problem given."""
        given = self.given.constraint
        return self._ragged(given.spec.offsets if given else np.zeros(self.given.agents + 1, int))

    @cached_property
    def samples(self) -> Space:
        """The rows of the cost's data, counted likewise."""
        return self._ragged(require_rows(self.given).offsets)

    def _ragged(self, offsets: Ints) -> Space:
        agents = self.layout.agents
        held, places = take_runs(offsets, self.rows_given(agents))
        return Space("row", places, int(offsets[-1]), held, self.layout.own, agents.total)

    def timed(self, routine: Routine, clock: Ints, ahead: int = 0) -> Routine:
        """A routine of the cost, which follows the iteration if the cost moves."""
        moves = self.problem.cost.spec.moments
        return at_time(routine, clock[ITERATION : ITERATION + 1], ahead) if moves else routine

    def rows_given(self, space: Space) -> Ints:
        """For each row held, its place in the arrays of the caller."""
        if self.whole or space.name == "row":
            return space.places
        return np.argsort(np.argsort(space.places))

    def length(self, space: Space) -> int:
        """How many rows of a space the caller's arrays have."""
        return space.total if self.whole or space.name == "row" else space.size

    def to_caller(self, space: Space, own: Floats, *, whole: bool = False) -> Floats:
        """A new array in the caller's order, or in the network's if ``whole``."""
        if self.layout.in_order:
            return own.copy()
        whole = whole or self.whole
        part = space.places if whole else self.rows_given(space), own
        out = np.empty((space.total if whole else self.length(space), *own.shape[1:]))
        for places, rows in self.comm.gather(part) if whole else [part]:
            out[places] = rows
        return out


def no_constraint(problem: Problem) -> Constraint:
    """A constraint without rows."""
    m, d = problem.agents, problem.dimension
    return Constraint(np.zeros((m, 0, d)), np.zeros((m, 0)), NonNegative(0))


def require_rows(problem: Problem) -> RowSpec:
    """The rows from which batches are drawn."""
    if (rows := problem.cost.spec.rows) is None:
        raise InputError(
            "Batches are drawn from a cost of data with a fixed number of rows, such as "
            f"costs.LeastSquares or costs.Logistic; got {problem.cost!r}."
        )
    return rows
