"""What a user's function changes when it is called. One that is traced would do so only once."""

import random
import zlib
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np

from dynsys.errors import PACKAGES
from dynsys.walker import Event, Walker, classes_of, names_in, plain

_LIBRARIES = {*PACKAGES, "abc", "builtins", "logging", "numba", "numpy", "pandas", "scipy"}
#: Names in some code that may draw from the global generators, or from one made on the spot.
_GLOBAL_DRAWS, _FRESH_DRAWS = {"random", "rvs"}, {"default_rng", "RandomState", "SystemRandom"}
_NEW_GENERATOR = "a new generator"
#: Of a function that makes a generator. A branch that is taken once in 20 then shows almost surely.
RETRACES = 200
Generator = np.random.Generator | np.random.RandomState | random.Random
_Scalar = int | float | str | np.generic | None


class Change(NamedTuple):
    """What has changed, in words for a message, and whether that is a random generator."""

    name: str
    is_draw: bool


class Snapshot:
    """The state of all that some named values hold, and that their code can name.

    Objects of the ``opaque`` classes are not looked into. What appears later is no change, so a
    function may fill a cache.
    """

    def __init__(self, roots: Mapping[str, object], opaque: tuple[type, ...] = ()) -> None:
        self._roots, self._opaque = roots, opaque
        self._states = dict(self._now())
        #: Whether the code may make a random generator, whose draws then leave no change.
        self.makes_generator = any(name == _NEW_GENERATOR for _, name in self._states)

    @property
    def may_draw(self) -> bool:
        """Whether the code can reach a random generator."""
        states = self._states.values()
        return self.makes_generator or any(isinstance(state, _Stream) for state in states)

    def change(self) -> Change | None:
        """The first thing that is no longer as it was."""
        for (scope, name), state in self._now():
            if self._states.get((scope, name), state) != state:
                return Change(name, isinstance(state, _Stream))
        return None

    def _now(self) -> Iterator[tuple[tuple[int, str], object]]:
        """Each state, by its name and by the function in which it has that name."""
        walker = _UsersState(self._opaque)
        for label, root in self._roots.items():
            for event, name, item in walker.walk(root, label):
                around = reversed(walker.ancestors)
                scope = id(next((f for f in around if isinstance(plain(f), FunctionType)), None))
                if event is Event.ENTER:
                    yield from (
                        ((scope, key), state) for key, state in _own_state(plain(item), name)
                    )
                elif isinstance(item, _Scalar):
                    yield (scope, name), repr(item)


class Generators(NamedTuple):
    """The sources of random numbers that some code can reach."""

    named: list[Generator]
    uses_globals: bool
    makes_generator: bool


def generators_of(root: object) -> Generators:
    """Those that a function, or the functions in a container, can reach."""
    named: list[Generator] = []
    names: set[str] = set()
    for event, _, item in _UsersState(()).walk(root, ""):
        if event is not Event.ENTER:
            continue
        if isinstance(function := plain(item), FunctionType):
            names.update(names_in(function.__code__))
        elif isinstance(item, Generator) and not isinstance(item, random.SystemRandom):
            named.append(item)
    return Generators(named, bool(names & _GLOBAL_DRAWS), bool(names & _FRESH_DRAWS))


class _Stream(str):
    """The state of a random generator."""


def is_users(item: object) -> bool:
    """Whether a function or a class is none of the toolkit's or its libraries'."""
    return str(getattr(item, "__module__", "builtins")).partition(".")[0] not in _LIBRARIES


class _UsersState(Walker):
    """Enters containers, and the user's own functions and objects."""

    # The check runs at every trace, so it does not go through all the data that code can name.
    max_depth, max_items = 7, 1000

    def __init__(self, opaque: tuple[type, ...]) -> None:
        super().__init__()
        self._opaque = opaque

    def stops_at(self, value: object) -> bool:
        if isinstance(function := plain(value), FunctionType):
            return not is_users(function)
        return isinstance(value, (_Scalar, ModuleType, *self._opaque))

    def looks_into(self, namespace: type | ModuleType) -> bool:
        return isinstance(namespace, type) and is_users(namespace)

    def follows(self, owner: object, attribute: str, part: object) -> bool:
        is_pythons = attribute.startswith(("__", "_abc")) and attribute != "__call__"
        return not is_pythons and any(map(is_users, classes_of(owner)))


def _own_state(item: object, name: str) -> Iterator[tuple[str, object]]:
    if isinstance(item, np.random.Generator):
        yield name, _Stream(item.bit_generator.state)
    elif isinstance(item, np.random.RandomState):
        yield name, _Stream(item.get_state(legacy=False))
    elif isinstance(item, random.Random) and not isinstance(item, random.SystemRandom):
        yield name, _Stream(item.getstate())
    elif isinstance(item, np.ndarray):
        yield name, zlib.crc32(item.tobytes())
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
            yield _NEW_GENERATOR, None
