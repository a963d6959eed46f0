"""Checks that turn what a caller passes into what kernels need, or say why they cannot."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynsys.errors import InputError

#: float64 at run time; the stubs of NumPy often promise no more than this.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Phasors = NDArray[np.complexfloating[Any, Any]]
Shape = tuple[int, ...]
Seed = int | np.random.Generator | None
#: When something is out of service: from a time on, or between two times.
Outage = float | tuple[float, float]
Sign = Literal["any", "positive", "non-negative"]

# Objects of libraries that ship no types.
SparseMatrix: TypeAlias = Any  # scipy.sparse
ControlSystem: TypeAlias = Any  # python-control
Graph: TypeAlias = Any  # networkx
MatrixLike: TypeAlias = ArrayLike | SparseMatrix


def as_floats(
    value: Any, name: str, *, ndim: int | None = None, sign: Sign = "any", infinite: bool = False
) -> Floats:
    """Return a new C-ordered float64 array, free of NaN, and of infinity unless allowed."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, got {value!r:.80}.") from None
    if ndim is not None and array.ndim != ndim:
        needed = "one number" if ndim == 0 else f"a {ndim}-dimensional array"
        raise InputError(f"{name} must be {needed}, got shape {array.shape}.")
    _refuse(np.isnan(array) if infinite else ~np.isfinite(array), array, name, "finite")
    if sign != "any":
        _refuse(array <= 0 if sign == "positive" else array < 0, array, name, sign)
    return array


def _refuse(bad: NDArray[np.bool_], array: Floats, name: str, needed: str) -> None:
    if bad.any():
        index = np.argwhere(np.atleast_1d(bad))[0].tolist()
        where = f" at index {index}" if array.ndim else ""
        raise InputError(f"{name} must be {needed}, got {array[bad].flat[0]:g}{where}.")


def refuse_path(start: object) -> None:
    """Refuse a file's name in place of the run to continue."""
    if isinstance(start, os.PathLike) or (isinstance(start, str) and start.endswith(".nc")):
        raise InputError(f"x0 takes a result, not its file. Pass x0=dynsys.load({str(start)!r}).")


def as_number(value: Any, name: str, *, sign: Sign = "any", infinite: bool = False) -> float:
    """Return one checked float."""
    return float(as_floats(value, name, ndim=0, sign=sign, infinite=infinite))


def as_count(value: Any, name: str, *, minimum: int = 1) -> int:
    """Return a whole number; a float such as ``1e4`` is one."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)


def per_agent(
    value: Any, agents: int, name: str, *, sign: Sign = "any", infinite: bool = False
) -> Floats:
    """Return one number per agent, from that or from one number for all."""
    array = as_floats(value, name, sign=sign, infinite=infinite)
    if array.ndim == 0:
        return np.full(agents, array)
    if array.shape != (agents,):
        raise InputError(
            f"{name} has shape {array.shape}; give one number, or one per agent: shape ({agents},)."
        )
    return array


def per_entry(value: Any, shape: Shape, name: str, **checks: Any) -> Floats:
    """Return an array of a shape (agents, ...), from that, one number per agent, or one for all."""
    array = as_floats(value, name, **checks)
    if array.shape == shape:
        return array
    if array.shape not in ((), shape[:1]):
        raise InputError(f"{name} has shape {array.shape}; give one number, or shape {shape}.")
    return np.full(shape, array.reshape(array.shape + (1,) * (len(shape) - array.ndim)))


def fits(first: Shape, second: Shape) -> bool:
    """Whether two shapes differ only in axes of length one."""
    return [n for n in first if n != 1] == [n for n in second if n != 1]


def shaped(value: object, shape: Shape, name: str) -> Floats:
    """Return ``value`` in the given shape, from that shape or from one number."""
    array = as_floats(value, name)
    if array.ndim == 0:
        return np.full(shape, array)
    if not fits(array.shape, shape):
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed.")
    return array.reshape(shape)


def as_bounds(bounds: Any, shape: Shape) -> tuple[Floats, Floats]:
    """Return the lower and upper bound of every entry; None stands for no bound."""
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair (lower, upper), got {bounds!r:.60}.") from None
    if shape == (2,) and isinstance(bounds, list) and all(type(part) is tuple for part in bounds):
        raise InputError(
            f"bounds is (lower, upper), but {bounds!r:.60} looks like a pair for each parameter. "
            "Write ([lower₁, lower₂], [upper₁, upper₂])."
        )
    lower = per_entry(-np.inf if low is None else low, shape, "The lower bound", infinite=True)
    upper = per_entry(np.inf if high is None else high, shape, "The upper bound", infinite=True)
    if (bad := lower > upper).any():
        raise InputError(f"bounds need lower ≤ upper, got ({lower[bad][0]:g}, {upper[bad][0]:g}).")
    return lower, upper


def as_generator(seed: Seed) -> np.random.Generator:
    """Return the generator that ``seed=`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a non-negative int or a numpy.random.Generator, got {seed!r}."
        ) from None


def as_outage(when: Any, name: str) -> tuple[float, float]:
    """The start and the end of an outage, from both or from the start alone."""
    times = as_floats(when, name, infinite=True)
    if times.ndim == 0:
        return float(times), np.inf
    if times.shape != (2,) or not times[0] < times[1]:
        raise InputError(f"{name} needs a time, or a start and a later end; got {when!r:.60}.")
    return times[0], times[1]


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a read-only view, to hand out an array that an immutable object holds."""
    view = array.view()
    view.flags.writeable = False
    return view


def listing(items: Iterable[object], *, most: int = 8) -> str:
    """Name the first few items in a message, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def with_shapes(signals: Mapping[str, Shape]) -> str:
    """List signals in a message, as in "u[3], z[3, 2]"."""
    return listing(f"{key}{list(shape)}" for key, shape in signals.items()) or "nothing"
