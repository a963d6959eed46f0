"""A cost from a user's own functions."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, as_count, per_agent
from dynsys.errors import InputError, warn
from dynsys.jit.answers import as_array
from dynsys.jit.users_code import check_indices, is_users
from dynsys.problems.cost import Cost
from dynsys.problems.routine import Function, Routine, as_points, cache_if_compiled, compiled_if

_DRAWS = 16  # of a random gradient, for each difference


class Custom(Cost):
    """A cost given by functions of an agent's index i and its point x, shape (dimension,).

    Plain functions work; if they are jitted with numba, the whole run is compiled. A gradient
    may be random; then there is no reference optimum. To tell, it is called twice at the start.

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
        origin, which is too low for a cost that curves more elsewhere.
    strong_convexity : float or array_like, shape (agents,), optional
        μ_i.
    """

    _may_be_nonsmooth = True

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
        return Routine(_gradient(self._functions["gradient"]), (self._indices,))

    def _value(self) -> Routine:
        if self._functions["value"] is None:
            raise InputError("This cost has no values; pass value= to costs.Custom.")
        return Routine(_value(self._functions["value"]), (self._indices,))

    def _prox(self, step: Floats) -> Routine:
        if self._functions["prox"] is None:
            return super()._prox(step)
        return Routine(_prox(self._functions["prox"]), (self._indices, step))

    def _is_random(self, x: Floats) -> bool:
        if self._cached_is_random is None:
            if is_users(gradient := self._functions["gradient"]):
                points = as_points(x, self.agents, self.dimension)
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
        for radius in radii:
            direction = np.tile(start / np.linalg.norm(start), (self.agents, 1))
            for _ in range(20):
                ends = [radius * direction] * draws
                change = np.mean([self.gradient(x) - self.gradient(-x) for x in ends], axis=0)
                size = np.linalg.norm(change, axis=1, keepdims=True)
                greatest = np.maximum(greatest, size[:, 0] / (2 * radius))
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
