"""`Algorithm.update` is traced once, so what it does in Python would happen only once."""

import random
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from types import FunctionType, ModuleType

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.engine.agents import Agents
from discrete.engine.rounds import RuleTrace
from discrete.engine.values import Value
from dynsys.errors import PACKAGES, InputError
from dynsys.jit.fingerprint import names_in

_LIBRARIES = {*PACKAGES, "abc", "builtins", "logging", "numba", "numpy", "pandas", "scipy"}
#: Names in a rule that may draw from the global generators, or from one made on the spot.
_GLOBAL_DRAWS, _FRESH_DRAWS = {"random", "rvs"}, {"default_rng", "RandomState", "SystemRandom"}
_RETRACES, _DEPTH, _ITEMS = 200, 6, 1000

_KEEP = "Return what must last as a state, from start and from update. Count with agents.iteration"
_EVERY = "agents.average(x, agents.every(5)) mixes in every fifth iteration"
_DRAW = "Draw with agents.coin(p) or agents.noise(x), or pass batch= to solve"


def require_no_side_effects(
    algorithm: Algorithm, first: RuleTrace, retrace: Callable[[], RuleTrace]
) -> None:
    """Refuse a rule that would not do the same at its next call. Filling a cache is allowed."""
    if not _is_users(type(algorithm)):
        return
    start = f"{type(algorithm).__name__}.update runs once, and what it asks for is then repeated,"
    before = dict(_reachable(algorithm, "self", set(), 0))
    try:
        others = [retrace()]
    except InputError as error:
        raise InputError(f"{start} so it cannot keep a value for later. {_KEEP}.") from error
    for name, state in _reachable(algorithm, "self", set(), 0):
        if before.get(name, state) != state:
            if isinstance(state, _Stream):
                raise InputError(f"{start} so its random draw would be made only once. {_DRAW}.")
            raise InputError(f"{start} so {name} would change only once. {_KEEP}; {_EVERY}.")
    if "a new generator" in before:
        others += (retrace() for _ in range(_RETRACES))
    if any(_requests(other) != _requests(first) for other in others):
        raise InputError(f"{start} but a second call asks for something else. {_KEEP}. {_DRAW}.")


def _requests(trace: RuleTrace) -> tuple[list[str], str]:
    return [getattr(call.function, "__name__", "") for call in trace.calls], repr(trace.numbers)


class _Stream(str):
    """The state of a random generator."""


def _is_users(item: object) -> bool:
    return str(getattr(item, "__module__", "builtins")).partition(".")[0] not in _LIBRARIES


def _reachable(item: object, name: str, seen: set[int], depth: int) -> Iterator[tuple[str, object]]:
    """The state of all that the rule's code can name."""
    if item is None or isinstance(item, int | float | str | np.generic):
        yield name, repr(item)
    elif id(item) not in seen and depth <= _DEPTH and not isinstance(item, Value | Agents):
        seen.add(id(item))
        yield from _own_state(item, name)
        for label, part in _parts(item, name):
            yield from _reachable(part, label, seen, depth + 1)


def _own_state(item: object, name: str) -> Iterator[tuple[str, object]]:
    if isinstance(item, np.random.Generator):
        yield name, _Stream(item.bit_generator.state)
    elif isinstance(item, np.random.RandomState):
        yield name, _Stream(item.get_state(legacy=False))
    elif isinstance(item, random.Random) and not isinstance(item, random.SystemRandom):
        yield name, _Stream(item.getstate())
    elif isinstance(item, np.ndarray):
        yield name, hash(item.tobytes())
    elif hasattr(item, "__length_hint__"):
        yield name, item.__length_hint__()
    elif isinstance(item, Iterator):
        yield name, repr(item)  # that of itertools.count shows how far it is
    elif isinstance(item, list | set | Mapping):
        yield name, len(item)
    elif isinstance(item, FunctionType) and _is_users(item):
        names = set(names_in(item.__code__))
        if names & _GLOBAL_DRAWS:
            yield "a global generator", _Stream((np.random.get_state(), random.getstate()))  # noqa: NPY002
        if names & _FRESH_DRAWS:
            yield "a new generator", None


def _parts(item: object, name: str) -> Iterator[tuple[str, object]]:
    if isinstance(item, FunctionType):
        if _is_users(item):
            code, known = item.__code__, item.__globals__
            yield from ((each, known[each]) for each in names_in(code) if each in known)
            for each, cell in zip(code.co_freevars, item.__closure__ or (), strict=True):
                yield each, _contents(cell)
            yield f"a default of {name}", item.__defaults__
    elif isinstance(item, Mapping):
        yield from ((f"{name}[{key!r}]", part) for key, part in islice(item.items(), _ITEMS))
    elif isinstance(item, list | tuple):
        yield from ((f"{name}[{k}]", part) for k, part in enumerate(item[:_ITEMS]))
    elif isinstance(item, partial) or hasattr(item, "__self__"):
        yield name, item.func if isinstance(item, partial) else item.__self__
    elif not isinstance(item, ModuleType):
        kinds = item.__mro__ if isinstance(item, type) else (*type(item).__mro__,)
        owners = [kind for kind in kinds if _is_users(kind)]
        for owner in (*owners, item) if owners or type(item).__module__ == "types" else ():
            for key, part in list(getattr(owner, "__dict__", {}).items()):
                if not key.startswith(("__", "_abc")) or key == "__call__":
                    yield f"{getattr(owner, '__name__', name)}.{key}", part


def _contents(cell: object) -> object:
    try:
        return cell.cell_contents  # type: ignore[attr-defined]
    except ValueError:  # not yet assigned
        return None
