"""How flows and iterations call a problem from their own kernels."""

from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba.extending import is_jitted

from dynsys.arguments import Floats, Ints, as_floats
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.tracing.calls import call
from dynsys.tracing.traced import Traced, changes, lift

Function = Callable[..., Any]
_T = TypeVar("_T")
#: A prox with this step only projects on its regularizer's set. Its square is still above zero.
VANISHING_STEP = 1e-150


class Routine(NamedTuple):
    """A function and its data, called as ``function(data, *inputs, out, start, stop)``.

    It fills the part of ``out`` that belongs to agents ``start`` to ``stop - 1``, and reads only
    theirs. ``data`` is a flat tuple of C-ordered float64 and int64 arrays, and floats. Inputs
    and ``out`` are C-ordered float64 with a row per agent, and must not overlap; their shapes
    are not checked. ``function`` is a numba kernel or plain Python.
    """

    function: Function
    data: tuple[Any, ...]

    def evaluate(self, agents: int, *inputs: Floats, shape: int | tuple[int, ...]) -> Floats:
        """Run it for all agents, into a new array. With traced inputs, the run will do so."""
        if any(isinstance(each, Traced) for each in inputs):
            return self.traced(agents, inputs, shape)
        out = np.empty(shape)
        self.function(self.data, *inputs, out, 0, agents)
        return out

    def traced(
        self,
        agents: int,
        inputs: Sequence[Floats],
        shape: int | tuple[int, ...],
        times: Floats | None = None,
    ) -> Floats:
        """The step of a trace. With ``times``, the run's clock takes the place of ``data[0]``."""
        data = self.data if times is None else self.data[1:]
        result = (shape,) if isinstance(shape, int) else shape
        step = call(self.function, data, [*map(lift, inputs)], result, rows=agents, times=times)
        return cast(Floats, step)


def as_values(x: Any, name: str) -> Floats:
    """As `as_floats`, but what is traced stays so, and serves as an array."""
    if isinstance(x, Traced) or changes(x):
        return cast(Floats, lift(x))
    return as_floats(x, name)


def compiled_if(parts: tuple[Function, ...], **options: Any) -> Callable[[Function], Function]:
    """Decorate a function that calls ``parts``: a kernel if they all are, else left as it is."""
    return kernel(**options) if all(map(is_jitted, parts)) else lambda function: function


def cache_if_compiled(wrap: Callable[..., _T]) -> Callable[..., _T]:
    """Cache what is built around jitted functions. Plain callables need not even be hashable."""
    cached = cache(wrap)

    @wraps(wrap)
    def choose(*arguments: object) -> _T:
        compiled = all(is_jitted(each) for each in arguments if callable(each))
        return (cached if compiled else wrap)(*arguments)

    return choose


def as_points(x: Any, agents: int, dimension: int, name: str = "x") -> Floats:
    """Return a row for each agent, from that, from one point for all, or from one number."""
    points = as_values(x, name)
    if dimension == 1 and points.shape == (agents,):
        points = points[:, None]
    if points.shape not in ((), (dimension,), (agents, dimension)):
        raise InputError(
            f"{name} has shape {points.shape}; give one point for all agents, shape "
            f"({dimension},), or one for each, shape ({agents}, {dimension})."
        )
    return points if points.ndim == 2 else np.broadcast_to(points, (agents, dimension)).copy()


def nearest_points(prox: Routine, x: Floats) -> Floats:
    """Each agent's row, projected on the set that its regularizer allows."""
    steps = np.full(len(x), VANISHING_STEP)
    return prox.evaluate(len(x), np.ascontiguousarray(x), steps, shape=x.shape)


def offsets_of(counts: Any) -> Ints:
    """Where each agent's run of a ragged array starts, and where the last ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def owners_of(offsets: Ints) -> Ints:
    """The agent of each row of a ragged array."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def take_runs(offsets: Ints, agents: Ints) -> tuple[Ints, Ints]:
    """The offsets of a ragged array cut down to some agents, and the rows to take for that."""
    counts = np.diff(offsets)[agents]
    taken = offsets_of(counts)
    rows = np.repeat(offsets[agents] - taken[:-1], counts)
    rows += np.arange(taken[-1])
    return taken, rows
