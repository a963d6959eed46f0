"""A cost from a user's own functions."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_count, per_agent
from dynsys.errors import InputError, warn
from dynsys.jit.answers import as_array
from dynsys.jit.users_code import check_indices, is_users
from dynsys.problems.cost import Cost
from dynsys.problems.routine import (
    VANISHING_STEP,
    Function,
    Routine,
    as_points,
    cache_if_compiled,
    compiled_if,
    nearest_points,
)

_DRAWS = 16  # of a random gradient, for each difference
_DIFFERENCE = 1e-5  # about the cube root of the rounding error, as suits central differences


class Custom(Cost):
    """A cost given by functions of an agent's index i and its point x, shape (dimension,).

    Plain functions work; if they are jitted with numba, the whole run is compiled. A gradient
    may be random; then there is no reference optimum. To tell, it is called twice at the start.
    Whatever is measured of it in a `Problem` is measured within the agent's set.

    Parameters
    ----------
    gradient : callable
        ``gradient(i, x)`` returns ∇f_i(x), or a subgradient.
    agents, dimension : int
        The number of agents, and of components of x.
    value : callable, optional
        ``value(i, x)`` returns f_i(x). Without it no objective is recorded.
    prox : callable, optional
        ``prox(i, x, step)`` returns the minimizer of f_i(z) + ‖z − x‖² / (2 step). Without it
        the prox is found from gradients.
    lipschitz : float or array_like, shape (agents,), optional
        L_i; infinite for a cost that is not smooth. By default it is measured around the
        origin, or the nearest point of the agent's set. That is too low for a cost that curves
        more elsewhere.
    strong_convexity : float or array_like, shape (agents,), optional
        μ_i.

    Examples
    --------
    Agent i has the cost (x − i)²/2:

    >>> import dynsys
    >>> cost = dynsys.costs.Custom(lambda i, x: x - i, agents=4, dimension=1)
    >>> print(dynsys.Problem(cost).optimum().x.round(4))
    [1.5]
    """

    _may_be_nonsmooth = True
    _is_convex = False
    #: The prox of the regularizers, in a copy that is confined to their sets.
    _sets: Routine | None = None

    def __init__(
        self,
        gradient: Function,
        *,
        agents: int,
        dimension: int,
        value: Function | None = None,
        prox: Function | None = None,
        lipschitz: ArrayLike | None = None,
        strong_convexity: ArrayLike = 0.0,
    ) -> None:
        self.agents, self.dimension = as_count(agents, "agents"), as_count(dimension, "dimension")
        self._functions = {"gradient": gradient, "value": value, "prox": prox}
        for name, function in self._functions.items():
            if not callable(function) and (function is not None or name == "gradient"):
                raise InputError(f"{name} must be a function of (i, x), got {function!r:.60}.")
        self._has_value = value is not None
        self._indices = np.arange(self.agents, dtype=np.int64)
        self._least = per_agent(
            strong_convexity, self.agents, "strong_convexity", sign="non-negative"
        )
        self._greatest = None
        self._cached_is_random: bool | None = None
        if lipschitz is not None:
            self._greatest = per_agent(
                lipschitz, self.agents, "lipschitz", sign="non-negative", infinite=True
            )
            if (self._least > self._greatest).any():
                raise InputError("strong_convexity cannot be more than lipschitz.")

    def _gradient(self) -> Routine:
        return self._in_sets(Routine(_gradient(self._functions["gradient"]), (self._indices,)))

    def _value(self) -> Routine:
        if self._functions["value"] is None:
            raise InputError("This cost has no values; pass value= to costs.Custom.")
        return self._in_sets(Routine(_value(self._functions["value"]), (self._indices,)))

    def _in_sets(self, routine: Routine) -> Routine:
        if self._sets is None:
            return routine
        steps, work = np.full(self.agents, VANISHING_STEP), np.zeros((self.agents, self.dimension))
        function = _after_projecting(routine.function, self._sets.function)
        return Routine(function, (self._indices, steps, work, *self._sets.data))

    def _knows_lipschitz(self) -> bool:
        return self._greatest is not None

    def _users_functions(self) -> tuple[Function, ...]:
        return tuple(function for function in self._functions.values() if function)

    def _confined(self, prox: Routine) -> Self:
        confined: Self = copy.copy(self)
        vars(confined).pop("_bounds", None)
        confined._sets = prox
        return confined

    def _nearest(self, x: ArrayLike) -> Floats:
        points = as_points(x, self.agents, self.dimension)
        return points if self._sets is None else nearest_points(self._sets, points)

    def _hessian(self, x: Floats) -> Floats:
        return np.asarray(sum(each.sum(axis=0) for _, each in self._hessians_at(x)))

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        return self._hessians_at(np.zeros(self.dimension))

    def _hessians_at(self, x: Floats) -> Iterator[tuple[Ints, Floats]]:
        """By central differences, which are one-sided at the edge of a set."""
        points, (function, data) = self._nearest(x), self._gradient()
        h = _DIFFERENCE * np.maximum(np.abs(points).max(axis=1), 1.0)
        slopes = np.zeros((2, *points.shape))
        for agents in self._in_groups(np.arange(self.agents)):
            own = slice(agents[0], agents[-1] + 1)
            ends = np.array([points, points])
            rows = np.zeros((len(agents), self.dimension, self.dimension))
            for c in range(self.dimension):
                for end, slope, sign in zip(ends, slopes, (1, -1), strict=True):
                    end[own] = points[own]
                    end[own, c] += sign * h[own]
                    self._project(end, own)
                    function(data, end, slope, own.start, own.stop)
                length = (ends[0, own, c] - ends[1, own, c])[:, None]
                change = slopes[0, own] - slopes[1, own]
                np.divide(change, length, out=rows[:, c], where=length > 0)
            yield agents, (rows + rows.mT) / 2

    def _project(self, x: Floats, own: slice) -> None:
        if self._sets is not None:
            steps = np.full(self.agents, VANISHING_STEP)
            self._sets.function(self._sets.data, x.copy(), steps, x, own.start, own.stop)

    def _prox(self, step: Floats) -> Routine:
        if self._functions["prox"] is None:
            return super()._prox(step)
        return Routine(_prox(self._functions["prox"]), (self._indices, step))

    def _is_random(self, x: Floats) -> bool:
        if self._cached_is_random is None:
            if is_users(gradient := self._functions["gradient"]):
                points = self._nearest(x)
                for i in (0, -1):
                    check_indices(gradient, (self._indices[i], points[i]), "The gradient")
            first, again = self.gradient(x), self.gradient(x)
            rounding = 1e-12 * np.abs(first).max(initial=0.0, where=np.isfinite(first))
            self._cached_is_random = not np.allclose(first, again, 0.0, rounding, equal_nan=True)
        return self._cached_is_random

    def _curvatures(self) -> tuple[Floats, Floats]:
        if self._greatest is not None:
            return self._least, self._greatest
        # The power method on differences of gradients, for all agents at once.
        start = np.random.default_rng(0).standard_normal(self.dimension)
        greatest = self._least.copy()
        radii, draws = ((1.0,), _DRAWS) if self._is_random(start) else ((1e-3, 1.0), 1)
        if self._cached_is_random:
            warn(
                "The gradient is random, so its Lipschitz constant is measured only roughly. Give "
                "lipschitz=, or use a cost of data with solve(..., batch=).",
                UserWarning,
            )
        centre = self._nearest(0.0)
        for radius in radii:
            direction = np.tile(start / np.linalg.norm(start), (self.agents, 1))
            for _ in range(20):
                ahead = self._nearest(centre + radius * direction)
                behind = self._nearest(centre - radius * direction)
                changes = [self.gradient(ahead) - self.gradient(behind) for _ in range(draws)]
                change = np.mean(changes, axis=0)
                if not (is_finite := np.isfinite(change).all(axis=1)).all():
                    return self._least, np.where(is_finite, greatest, np.inf)
                size = np.linalg.norm(change, axis=1, keepdims=True)
                length = np.linalg.norm(ahead - behind, axis=1)
                greatest = np.maximum(greatest, size[:, 0] / np.where(length > 0, length, np.inf))
                np.divide(change, size, out=direction, where=size > 0)
        return self._least, greatest

    def _take(self, agents: Ints) -> Self:
        taken: Self = copy.copy(self)
        vars(taken).pop("_bounds", None)
        taken.agents, taken._indices = len(agents), self._indices[agents]
        taken._least = self._least[agents]
        taken._greatest = None if self._greatest is None else self._greatest[agents]
        return taken


@cache_if_compiled
def row_writer(function: Function, name: str) -> Function:
    """``write(answer, row)``, which checks what a user's function returned."""

    @compiled_if((function,))
    def write(answer: Any, row: Floats) -> None:
        values = as_array(answer).ravel()
        if len(values) != len(row):
            raise InputError(
                f"{name} returned {len(values)} numbers, but x has {len(row)} components."
            )
        for c in range(len(row)):
            row[c] = values[c]

    return write


@cache_if_compiled
def _after_projecting(function: Function, prox: Function) -> Function:
    @compiled_if((function, prox))
    def confined(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        steps, nearest = data[1], data[2]
        prox(data[3:], x, steps, nearest, start, stop)
        function(data[:1], nearest, out, start, stop)

    return confined


@cache_if_compiled
def _gradient(function: Function) -> Function:
    write = row_writer(function, "gradient")

    @compiled_if((function,))
    def gradient(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            write(function(data[0][i], x[i].copy()), out[i])

    return gradient


@cache_if_compiled
def _value(function: Function) -> Function:
    @compiled_if((function,))
    def value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            out[i] = as_array(function(data[0][i], x[i].copy())).item()

    return value


@cache_if_compiled
def _prox(function: Function) -> Function:
    write = row_writer(function, "prox")

    @compiled_if((function,))
    def prox(data: Any, v: Floats, guess: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            write(function(data[0][i], v[i].copy(), data[1][i]), out[i])

    return prox
