"""A digest of any value or function, the same in every process for as long as it is unchanged.

Users' functions count by their code and by all that they name; those of libraries by their names.
Stores hold these digests, so which parts a value has, and their order, must stay as they are.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from dynsys import walker
from dynsys.errors import InputError
from dynsys.walker import Event, Part, Walker, is_users_module

#: Attributes that fill or count as an object is used, and say nothing of what it is.
_CACHE = re.compile(
    r"_cached|__networkx_cache__|_abc_impl|__slotnames__|__(doc|dict|weakref|firstlineno)__"
)
_COUNTED_NAME = re.compile(r"sys\[\d+\]")  # python-control's
_STATE = 2  # the place of an object's state among the items of ``__reduce__``


def watched_parts(function: object) -> dict[str, object]:
    """A function's code, and each thing that it names, under the words for it in a message."""
    plain = getattr(function, "py_func", function)
    if not (isinstance(plain, FunctionType) and is_users_module(plain.__module__)):
        return {"the function": function}
    used = {f"'{name}', which the function uses,": value for name, value in _read_by(plain)}
    return {"the function": _code_and_defaults(plain), **used}


class Digests(Walker):
    """Remembers what it has seen, so that data which many values share is read once."""

    def __init__(self, ancestors: Iterable[object] = ()) -> None:
        super().__init__(ancestors)
        self._known: dict[int, str] = {}

    def of(self, root: object) -> str:
        """The digest."""
        # For each value that has been entered and not left, the digests of its parts so far.
        found: list[list[str]] = [[]]
        for event, _, value in self.walk(root):
            if event is Event.LEAF:
                found[-1].append(_COUNTED_NAME.sub("sys", repr(value)))
            elif event is Event.ENTER:
                found.append([])
            elif event is Event.LEAVE:
                text = " ".join(found.pop()).encode(errors="backslashreplace")
                self._known[id(value)] = hashlib.sha256(text).hexdigest()[:32]
                found[-1].append(self._known[id(value)])
            elif event is Event.AGAIN:
                found[-1].append(self._known.get(id(value), "itself"))
            else:
                found[-1].append("too deep")
        return found[0][0]

    def of_unordered(self, values: Iterable[object]) -> Iterable[object]:
        """What stands for the members of a set: their digests, sorted."""
        return sorted(map(Digests(self.ancestors).of, values))

    def parts(self, value: object, name: str) -> Iterator[Part]:
        for part in self.counted(value):
            yield name, part

    def counted(self, value: object) -> Iterator[object]:
        """What a value's digest is made of."""
        if is_jitted(value):
            yield walker.plain(value)
        elif isinstance(value, FunctionType) and is_users_module(value.__module__):
            yield from (*_code_and_defaults(value), *_read_by(value))
        elif isinstance(value, FunctionType):
            yield from (value.__module__, value.__code__.co_qualname, *walker.enclosed(value))
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, type):
            yield value.__qualname__
            if is_users_module(value.__module__):
                yield from (value.__bases__, _without_caches(value, vars(value)))
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            yield from (getattr(value, name, None) for name in ("fget", "__func__", "func"))
        elif isinstance(value, set | frozenset):
            yield from (type(value), *self.of_unordered(value))
        else:
            yield type(value)
            yield from _data(value)


def _code_and_defaults(function: FunctionType) -> tuple[object, ...]:
    return function.__code__, function.__defaults__, function.__kwdefaults__


def _read_by(function: FunctionType) -> Iterator[Part]:
    """What it reads. What it changes itself, such as a list of the points done, is left out."""
    code, known = function.__code__, dict(walker.variables(function))
    names, changed = walker.names_in(code), set(walker.names_changed(code))
    for name in sorted(walker.names_read(code) & set(known)):
        if name not in changed or isinstance(known[name], ModuleType):
            yield name, known[name]
            yield from walker.members(
                known[name], name, names, lambda module: is_users_module(module.__name__)
            )


def _data(value: Any) -> Iterator[object]:
    """Libraries' containers count by what they hold, whatever its layout in memory."""
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, np.ma.MaskedArray):
        yield from (value.data, np.ma.getmaskarray(value))
    elif isinstance(value, np.ndarray | np.generic):
        yield from (str(value.dtype), value.shape)
        yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
    elif sparse.issparse(value):
        yield from (value.shape, *sparse.find(value))
    elif isinstance(value, np.random.Generator):  # its state moves on as the points draw from it
        yield repr(value.bit_generator.seed_seq)
    elif type(value) in (list, tuple):
        yield from value
    elif type(value) is dict:
        yield from value.items()
    elif library == "pandas" and hasattr(value, "to_numpy"):
        yield from (value.to_numpy(), *getattr(value, "axes", ()), getattr(value, "name", None))
    elif library == "xarray" and hasattr(value, "to_dict"):
        yield value.to_dict(data="array")
    elif library == "logging":
        yield getattr(value, "name", None)
    else:
        yield from _of_object(value)


def _of_object(value: object) -> Iterator[object]:
    """As pickle sees it. What cannot be pickled counts by its attributes."""
    yield getattr(value, "__wrapped__", None) if callable(value) else None
    saved = walker.pickled(value)
    if saved is None:
        yield dict(value) if isinstance(value, Mapping) else None
        yield _without_caches(value, walker.attributes(value))
    elif isinstance(saved, str):
        yield saved
    else:
        for place, part in enumerate(saved):
            is_attributes = place == _STATE and isinstance(part, dict)
            yield _without_caches(value, part) if is_attributes else part  # type: ignore[arg-type]


def _without_caches(owner: object, attributes: Mapping[Any, object]) -> list[Part]:
    kept = {
        str(name): part
        for name, part in attributes.items()
        if not (_CACHE.match(str(name)) or walker.is_cached_property(owner, str(name)))
    }
    if walker.is_cached_property(owner, "spec"):  # some subclasses set it, and then it is no cache
        with contextlib.suppress(InputError):  # such as a sampled scheme without a period
            kept["spec"] = owner.spec  # type: ignore[attr-defined]
    return sorted(kept.items())
