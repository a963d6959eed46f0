"""`Algorithm.update` is traced once, so what it does in Python would happen only once."""

import random
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, ModuleType

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.engine.agents import Agents
from discrete.engine.rounds import RuleTrace
from discrete.engine.values import Value
from dynsys.errors import PACKAGES, InputError
from dynsys.walker import Event, Walker, classes_of, names_in, plain

_LIBRARIES = {*PACKAGES, "abc", "builtins", "logging", "numba", "numpy", "pandas", "scipy"}
#: Names in a rule that may draw from the global generators, or from one made on the spot.
_GLOBAL_DRAWS, _FRESH_DRAWS = {"random", "rvs"}, {"default_rng", "RandomState", "SystemRandom"}
#: Of a rule that makes a generator. A branch that is taken once in 20 then shows almost surely.
_RETRACES = 200
_Scalar = int | float | str | np.generic | None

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
    before = dict(_reachable(algorithm))
    try:
        others = [retrace()]
    except InputError as error:
        raise InputError(f"{start} so it cannot keep a value for later. {_KEEP}.") from error
    for name, state in _reachable(algorithm):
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


class _RuleState(Walker):
    """Enters containers, and the user's own functions and objects."""

    # The check runs at every `solve`, so it does not go through all the data that a rule can name.
    max_depth, max_items = 7, 1000

    def stops_at(self, value: object) -> bool:
        if isinstance(function := plain(value), FunctionType):
            return not _is_users(function)
        return isinstance(value, _Scalar | Value | Agents | ModuleType)

    def looks_into(self, namespace: type | ModuleType) -> bool:
        return isinstance(namespace, type) and _is_users(namespace)

    def follows(self, owner: object, attribute: str, part: object) -> bool:
        is_pythons = attribute.startswith(("__", "_abc")) and attribute != "__call__"
        return not is_pythons and any(map(_is_users, classes_of(owner)))


def _reachable(algorithm: Algorithm) -> Iterator[tuple[str, object]]:
    """The state of all that the rule's code can name."""
    for event, name, item in _RuleState().walk(algorithm, "self"):
        if event is Event.ENTER:
            yield from _own_state(plain(item), name)
        elif isinstance(item, _Scalar):
            yield name, repr(item)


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
    elif isinstance(item, FunctionType):
        names = set(names_in(item.__code__))
        if names & _GLOBAL_DRAWS:
            yield "a global generator", _Stream((np.random.get_state(), random.getstate()))  # noqa: NPY002
        if names & _FRESH_DRAWS:
            yield "a new generator", None
