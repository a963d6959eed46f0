"""Regularizers that are penalties: ℓ1, the elastic net, group ℓ2, and a user's own."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_count, as_floats
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.custom import row_writer
from dynsys.problems.regularizer import Regularizer, as_columns
from dynsys.problems.routine import Function, cache_if_compiled, compiled_if
from dynsys.problems.sets import no_penalty
from dynsys.problems.spec import Cvxpy, CvxpyTerm, Operations
from dynsys.problems.stacked import StackedRegularizers


@kernel(forceinline=True)
def _shrink(p: Floats, x: Floats, step: float, out: Floats) -> None:
    d = len(x)
    for c in range(d):
        cut = step * p[c]
        out[c] = (x[c] - min(max(x[c], -cut), cut)) / (1.0 + step * p[d + c])


@kernel
def _net_value(p: Floats, x: Floats, step: float, out: Floats) -> None:
    out[0] = 0.0
    for c in range(len(x)):
        out[0] += p[c] * abs(x[c]) + 0.5 * p[len(x) + c] * x[c] ** 2


@kernel
def _net_subgradient(p: Floats, x: Floats, step: float, out: Floats) -> None:
    for c in range(len(x)):
        out[c] = p[c] * np.sign(x[c]) + p[len(x) + c] * x[c]


class ElasticNet(Regularizer):
    """r_i(x) = l1 ‖x‖₁ + l2 ‖x‖² / 2.

    Parameters
    ----------
    l1, l2 : float or array_like
        The weights: one number, one per agent, or per component with shape (1, d) or (agents, d).
    """

    _operations = Operations(_shrink, _net_value, _net_subgradient)

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        self._shown = {
            "l1": as_floats(l1, "l1", sign="non-negative"),
            "l2": as_floats(l2, "l2", sign="non-negative"),
        }

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        given = [as_columns(v, name, agents, d, vector=False) for name, v in self._shown.items()]
        return [*given, np.zeros((1, d))][:2]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        d = x.size
        return p[:d] @ cvxpy.abs(x) + p[d : 2 * d] @ cvxpy.square(x) / 2, []


class L1(ElasticNet):
    """r_i(x) = weight ‖x‖₁. Every agent adds it, so m agents weigh ‖x‖₁ by m · weight.

    Parameters
    ----------
    weight : float or array_like
        One number, one per agent, or per component with shape (1, d) or (agents, d).

    Examples
    --------
    Its prox shrinks each component by weight · step, and stops at zero:

    >>> import dynsys
    >>> penalty = dynsys.prox.L1(1.0)
    >>> print(penalty.prox([[3.0, 0.5, -2.0]], step=1.0))
    [[ 2.  0. -1.]]
    """

    def __init__(self, weight: ArrayLike) -> None:
        self._shown = {"weight": as_floats(weight, "weight", sign="non-negative")}


# The parameters of a group penalty: its weight, then the components group by group, then for
# each of these places where its group ends. Components in no group come last, with an end of 0.
@kernel
def _group_norm(p: Floats, x: Floats, first: int) -> tuple[float, int]:
    end, total = int(p[1 + len(x) + first]), 0.0
    for place in range(first, end):
        total += x[int(p[1 + place])] ** 2
    return math.sqrt(total), end


@kernel
def _group_prox(p: Floats, x: Floats, step: float, out: Floats) -> None:
    end, factor = 0, 1.0
    for place in range(len(x)):
        if place >= end:
            norm, end = _group_norm(p, x, place)
            factor = 1.0 if end == 0 else 0.0 if norm <= step * p[0] else 1.0 - step * p[0] / norm
        out[int(p[1 + place])] = factor * x[int(p[1 + place])]


@kernel
def _group_value(p: Floats, x: Floats, step: float, out: Floats) -> None:
    end, out[0] = 0, 0.0
    for place in range(len(x)):
        if place >= end:
            norm, end = _group_norm(p, x, place)
            out[0] += p[0] * norm


@kernel
def _group_subgradient(p: Floats, x: Floats, step: float, out: Floats) -> None:
    end, norm = 0, 0.0
    for place in range(len(x)):
        if place >= end:
            norm, end = _group_norm(p, x, place)
        out[int(p[1 + place])] = p[0] * x[int(p[1 + place])] / norm if norm else 0.0


class GroupL2(Regularizer):
    """r_i(x) = weight Σ_g ‖x_g‖, which sets whole groups of components to zero.

    Parameters
    ----------
    weight : float or array_like, shape (agents,)
        The weight.
    groups : list of lists of int, optional
        The components in each group; groups do not overlap, and a component in none is free.
        By default all form one group.
    """

    _operations = Operations(_group_prox, _group_value, _group_subgradient)

    def __init__(self, weight: ArrayLike, *, groups: Iterable[Iterable[int]] | None = None) -> None:
        self._shown = {"weight": as_floats(weight, "weight", sign="non-negative")}
        try:
            self._groups = groups and [
                [as_count(c, "A component", minimum=0) for c in group] for group in groups
            ]
        except TypeError:
            raise InputError("groups must be lists of components, as in [[0, 1], [2]].") from None
        members = [c for group in self._groups or () for c in group]
        if len(set(members)) != len(members):
            raise InputError("groups must not overlap, but a component is listed twice.")

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        groups = [list(group) for group in self._groups or [range(d)]]
        members = [c for group in groups for c in group]
        if max(members, default=0) >= d:
            raise InputError(f"groups names component {max(members)}, but x has only {d}.")
        sizes, free = [len(group) for group in groups], sorted(set(range(d)) - set(members))
        layout = np.concatenate(
            [members, free, np.repeat(np.cumsum(sizes), sizes), [0] * len(free)]
        )
        return [as_columns(self._shown["weight"], "weight", agents, 1, vector=False), layout[None]]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        members, ends = p[1 : 1 + 2 * x.size].astype(int).reshape(2, -1)
        return p[0] * sum(cvxpy.norm(x[members[ends == end]]) for end in set(ends) - {0}), []


def is_finite_everywhere(regularizers: StackedRegularizers) -> bool:
    """Whether none of them can keep x in a set. Those with a subgradient are the penalties."""
    return all(member.operations.subgradient for member in regularizers.members)


class Custom(Regularizer):
    """A regularizer given by its prox. Jitted functions keep the whole run compiled.

    Parameters
    ----------
    prox : callable
        ``prox(i, x, step)`` returns the minimizer of r_i(z) + ‖z − x‖² / (2 step) for agent i.
    value : callable, optional
        ``value(i, x)`` returns r_i(x). Leave it out for a set, whose prox is a projection.
    """

    _by_index = True

    def __init__(self, prox: Function, *, value: Function | None = None) -> None:
        if not callable(prox) or not (value is None or callable(value)):
            raise InputError("Give prox(i, x, step), and optionally value(i, x), as functions.")
        self._functions = prox, value
        self._shown = {"prox": getattr(prox, "__name__", "function")}

    @cached_property
    def _operations(self) -> Operations:  # type: ignore[override]
        return _custom(*self._functions)

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        return [np.arange(agents, dtype=np.float64)[:, None]]


@cache_if_compiled
def _custom(user_prox: Function, user_value: Any) -> Operations:
    write = row_writer(user_prox, "prox")

    @compiled_if((user_prox,))
    def prox(p: Floats, x: Floats, step: float, out: Floats) -> None:
        write(user_prox(int(p[0]), x.copy(), step), out)

    if user_value is None:
        return Operations(prox, no_penalty)

    @compiled_if((user_value,))
    def value(p: Floats, x: Floats, step: float, out: Floats) -> None:
        out[0] = user_value(int(p[0]), x.copy())

    return Operations(prox, value)
