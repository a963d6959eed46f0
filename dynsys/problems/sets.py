"""Regularizers that are sets, whose prox is the projection."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Mask, as_floats, frozen
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.regularizer import Regularizer, as_columns
from dynsys.problems.routine import Routine
from dynsys.problems.spec import Cvxpy, CvxpyTerm, Operations
from dynsys.problems.stacked import StackedRegularizers

_SHORT_ROW = 16  # entries; in a longer row the start of each agent's loop is not felt


@kernel
def no_penalty(p: Floats, x: Floats, step: float, out: Floats) -> None:
    """The value of a set's term at the points that its prox returns."""
    out[0] = 0.0


@kernel(forceinline=True)
def _clip(p: Floats, x: Floats, step: float, out: Floats) -> None:
    for c in range(len(x)):
        lower, upper = p[c], p[len(x) + c]
        out[c] = lower if x[c] < lower else upper if x[c] > upper else x[c]


class Box(Regularizer):
    """The set lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like, shape (d,), (agents, d) or (agents, 1), optional
        The bounds, which may be infinite.

    Examples
    --------
    >>> import dynsys
    >>> box = dynsys.prox.Box(0.0, 1.0)
    >>> print(box.prox([[-2.0, 0.5, 3.0]]))
    [[0.  0.5 1. ]]
    """

    _operations = Operations(_clip, no_penalty)

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self._lower = as_floats(lower, "lower", infinite=True)
        self._upper = as_floats(upper, "upper", infinite=True)
        self._shown = {"lower": self._lower, "upper": self._upper}
        try:
            low, high = np.broadcast_arrays(np.atleast_1d(self._lower), self._upper)
        except ValueError:
            shapes = f"{self._lower.shape} and {self._upper.shape}"
            raise InputError(f"lower and upper have the shapes {shapes}, which differ.") from None
        if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            raise InputError(
                f"The box is empty at index {np.argwhere(empty)[0].tolist()}: no number lies from "
                f"lower={low[empty][0]:g} to upper={high[empty][0]:g}."
            )

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        return [
            as_columns(self._lower, "lower", agents, d, vector=True),
            as_columns(self._upper, "upper", agents, d, vector=True),
        ]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        lower, upper = p[: 2 * x.size].reshape(2, -1)
        low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        below = [x[low] >= lower[low]] if low.size else []
        return 0.0, below + ([x[high] <= upper[high]] if high.size else [])


class Boxes(NamedTuple):
    """Which agents have a box or no regularizer, and their bounds; the others' are infinite."""

    agents: Mask
    lower: Floats
    upper: Floats


def boxes_of(regularizers: StackedRegularizers | None, shape: tuple[int, int]) -> Boxes:
    """The boxes among the agents' regularizers."""
    m, d = shape
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    if regularizers is None:
        return Boxes(np.ones(m, bool), lower, upper)
    kinds = np.array([member.operations.prox is _clip for member in regularizers.members])
    is_box = kinds[regularizers.kind]
    if is_box.any():
        parameters = regularizers.parameters[regularizers.row[is_box]]
        lower[is_box], upper[is_box] = parameters[:, :d], parameters[:, d : 2 * d]
    return Boxes(is_box, lower, upper)


def fastest_prox(regularizers: StackedRegularizers, shape: tuple[int, int]) -> Routine:
    """Their prox; one loop over all entries if all are boxes, and the agents' rows are short."""
    if shape[1] > _SHORT_ROW or not (boxes := boxes_of(regularizers, shape)).agents.all():
        return regularizers.routine("prox")
    return Routine(_clip_entries, (boxes.lower.ravel(), boxes.upper.ravel()))


@kernel
def _clip_entries(data: Any, x: Floats, step: Floats, out: Floats, start: int, stop: int) -> None:
    lower, upper = data
    given, clipped, d = x.ravel(), out.ravel(), x.shape[1]
    for k in range(np.uint64(start * d), np.uint64(stop * d)):
        value, least, most = given[k], lower[k], upper[k]
        clipped[k] = least if value < least else most if value > most else value


class NonNegative(Box):
    """The set x ≥ 0."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)
        self._shown = {}


@kernel(forceinline=True)
def _onto_ball(p: Floats, x: Floats, step: float, out: Floats) -> None:
    squared = 0.0
    for c in range(len(x)):
        squared += (x[c] - p[1 + c]) ** 2
    excess = 1.0 - p[0] / math.sqrt(squared) if squared > p[0] ** 2 else 0.0
    for c in range(len(x)):
        out[c] = x[c] - excess * (x[c] - p[1 + c])


class Ball(Regularizer):
    """The set ‖x − center‖ ≤ radius.

    Parameters
    ----------
    radius : float or array_like, shape (agents,)
        The radius, not negative.
    center : array_like, shape (d,) or (agents, d), optional
        The centre; by default the origin.

    Examples
    --------
    >>> import dynsys
    >>> ball = dynsys.prox.Ball(1.0)
    >>> print(ball.prox([[3.0, 4.0]]).round(4))
    [[0.6 0.8]]
    """

    _operations = Operations(_onto_ball, no_penalty)

    def __init__(self, radius: ArrayLike, *, center: ArrayLike = 0.0) -> None:
        self._shown = {
            "radius": as_floats(radius, "radius", sign="non-negative"),
            "center": as_floats(center, "center"),
        }
        self.radius, self.center = map(frozen, self._shown.values())

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        return [
            as_columns(self._shown["radius"], "radius", agents, 1, vector=False),
            as_columns(self._shown["center"], "center", agents, d, vector=True),
        ]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        return 0.0, [cvxpy.norm(x - p[1 : 1 + x.size]) <= p[0]]


@kernel
def _onto_half_space(p: Floats, x: Floats, step: float, out: Floats) -> None:
    excess, squared = -p[0], 0.0
    for c in range(len(x)):
        excess += p[1 + c] * x[c]
        squared += p[1 + c] ** 2
    for c in range(len(x)):
        out[c] = x[c] - max(excess, 0.0) / squared * p[1 + c]


class HalfSpace(Regularizer):
    """The set normalᵀ x ≤ offset.

    Parameters
    ----------
    normal : array_like, shape (d,) or (agents, d)
        The outward normal, not zero.
    offset : float or array_like, shape (agents,)
        The right-hand side.
    """

    _operations = Operations(_onto_half_space, no_penalty)

    def __init__(self, normal: ArrayLike, offset: ArrayLike) -> None:
        self._shown = {"normal": as_floats(normal, "normal"), "offset": as_floats(offset, "offset")}
        if not np.atleast_1d(self._shown["normal"]).any(axis=-1).all():
            raise InputError("normal must not be zero; it gives the half-space its direction.")

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        return [
            as_columns(self._shown["offset"], "offset", agents, 1, vector=False),
            as_columns(self._shown["normal"], "normal", agents, d, vector=True),
        ]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        return 0.0, [p[1 : 1 + x.size] @ x <= p[0]]


@kernel
def _onto_simplex(p: Floats, x: Floats, step: float, out: Floats) -> None:
    # Michelot (1986): the level rises as components drop out, and settles within d rounds.
    level, kept = -np.inf, -1
    for _ in range(len(x) + 1):
        total, count = -p[0], 0
        for c in range(len(x)):
            if not x[c] <= level:
                total, count = total + x[c], count + 1
        if count == kept or count == 0:
            break
        level, kept = total / count, count
    for c in range(len(x)):
        out[c] = 0.0 if x[c] <= level else x[c] - level


class Simplex(Regularizer):
    """The set x ≥ 0 with Σ x = total.

    Parameters
    ----------
    total : float or array_like, shape (agents,), optional
        The positive sum.

    Examples
    --------
    >>> import dynsys
    >>> shares = dynsys.prox.Simplex()
    >>> print(shares.prox([[1.0, 0.5, -1.0]]).round(4))
    [[0.75 0.25 0.  ]]
    """

    _operations = Operations(_onto_simplex, no_penalty)

    def __init__(self, total: ArrayLike = 1.0) -> None:
        self._shown = {"total": as_floats(total, "total", sign="positive")}

    def _parameters(self, agents: int, d: int) -> list[Floats]:
        return [as_columns(self._shown["total"], "total", agents, 1, vector=False)]

    def _convex(self, cvxpy: Cvxpy, p: Floats, x: Cvxpy) -> CvxpyTerm:
        return 0.0, [x >= 0, cvxpy.sum(x) == p[0]]
