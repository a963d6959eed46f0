"""A digest of any value or function, the same in every process for as long as it is unchanged.

Users' functions count by their code and by all that they name; those of libraries by their names.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from dynsys.errors import PACKAGES, InputError
from dynsys.jit.fingerprint import names_in
from dynsys.jit.users_code import enclosed

_INSTALLED = tuple(
    {*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")}
)
_CHANGING_METHODS = {
    "append",
    "appendleft",
    "add",
    "extend",
    "put",
    "setdefault",
    "update",
    "write",
}
#: Attributes that fill or count as an object is used, and say nothing of what it is.
_CACHE = re.compile(
    r"_cached|__networkx_cache__|_abc_impl|__slotnames__|__(doc|dict|weakref|firstlineno)__"
)
_COUNTED_NAME = re.compile(r"sys\[\d+\]")  # python-control's


def is_users_file(path: str | None) -> bool:
    """Whether a module's file is neither Python's nor an installed package's."""
    return bool(path) and not str(path).startswith(_INSTALLED)


def _is_users(module: str | None) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    is_toolkits = module.partition(".")[0] in PACKAGES
    return not is_toolkits and is_users_file(getattr(sys.modules[module], "__file__", None))


class Digests:
    """Remembers what it has seen, so that data which many values share is read once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, str]] = {}

    def of(self, value: object) -> str:
        """The digest."""
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return _COUNTED_NAME.sub("sys", repr(value))
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            try:
                text = " ".join(map(self.of, _parts(value)))
            except RecursionError:
                text = "too deep"
            digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
            self._known[id(value)] = value, digest
        return self._known[id(value)][1]

    def of_parts(self, function: object) -> dict[str, str]:
        """For a message: those of the code of a function, and of each name that it uses."""
        plain = getattr(function, "py_func", function)
        if not (isinstance(plain, FunctionType) and _is_users(plain.__module__)):
            return {"the function": self.of(function)}
        own = self.of((plain.__code__, plain.__defaults__, plain.__kwdefaults__))
        used = {f"'{name}', which the function uses,": self.of(v) for name, v in _named(plain)}
        return {"the function": own, **used}


def _parts(value: Any) -> Iterator[object]:
    if is_jitted(value):
        yield value.py_func
    elif isinstance(value, FunctionType):
        yield from _of_function(value)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield value.__qualname__
        if _is_users(value.__module__):
            yield from (value.__bases__, _without_caches(value, vars(value)))
    elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
        yield from (getattr(value, name, None) for name in ("fget", "__func__", "func"))
    else:
        yield type(value)
        yield from _contents(value)


def _of_function(function: FunctionType) -> Iterator[object]:
    if _is_users(function.__module__):
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        yield from _named(function)
    else:
        yield from (function.__module__, function.__code__.co_qualname, *enclosed(function))


def _named(function: FunctionType) -> Iterator[tuple[str, object]]:
    """What it reads. What it changes itself, such as a list of the points done, is left out."""
    code, changed = function.__code__, set(_changed_by(function.__code__))
    known = function.__globals__ | dict(zip(code.co_freevars, enclosed(function), strict=True))
    loaded = (step.argval for step in _instructions(code) if step.opname == "LOAD_GLOBAL")
    for name in sorted({*loaded, *code.co_freevars} & set(known)):
        if name in changed and not isinstance(known[name], ModuleType):
            continue
        yield name, known[name]
        yield from _members(name, known[name], sorted(set(names_in(code))), set())


def _members(
    path: str, module: object, names: list[str], seen: set[int]
) -> Iterator[tuple[str, object]]:
    if isinstance(module, ModuleType) and _is_users(module.__name__) and id(module) not in seen:
        for name in names:
            if name in vars(module):
                yield f"{path}.{name}", vars(module)[name]
                yield from _members(
                    f"{path}.{name}", vars(module)[name], names, {*seen, id(module)}
                )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _changed_by(code: CodeType) -> Iterator[str]:
    """The names that it assigns to or into, or whose methods for adding it calls."""
    bases = {}
    for step in _instructions(code):
        where = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            bases[where] = step.argval
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            yield step.argval
        elif (where in bases and step.opname in ("STORE_SUBSCR", "STORE_ATTR")) or (
            where in bases and step.opname.startswith("LOAD_") and step.argval in _CHANGING_METHODS
        ):
            yield bases[where]


def _contents(value: Any) -> Iterator[object]:
    kind = type(value).__module__.partition(".")[0]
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
    elif isinstance(value, set | frozenset):
        yield from sorted(map(Digests().of, value))
    elif kind == "pandas" and hasattr(value, "to_numpy"):
        yield from (value.to_numpy(), *getattr(value, "axes", ()), getattr(value, "name", None))
    elif kind == "xarray" and hasattr(value, "to_dict"):
        yield value.to_dict(data="array")
    elif kind == "logging":
        yield getattr(value, "name", None)
    else:
        yield from _of_object(value)


def _of_object(value: Any) -> Iterator[object]:
    """As pickle sees it. What cannot be pickled, such as a lock, counts by its attributes."""
    yield getattr(value, "__wrapped__", None) if callable(value) else None
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        yield dict(value) if isinstance(value, Mapping) else None
        yield _without_caches(value, getattr(value, "__dict__", {}))
        return
    if isinstance(reduced, str):
        yield reduced
        return
    for place, part in enumerate(reduced):
        if place == 2 and isinstance(part, dict):
            yield _without_caches(value, part)
        else:
            yield list(part) if isinstance(part, Iterator) else part


def _without_caches(owner: object, attributes: Mapping[Any, object]) -> list[tuple[str, object]]:
    def is_cached(name: str) -> bool:
        return isinstance(getattr(type(owner), name, None), functools.cached_property)

    kept = {
        str(k): v for k, v in attributes.items() if not (_CACHE.match(str(k)) or is_cached(str(k)))
    }
    if is_cached("spec"):  # some subclasses set it, and then it is no cache
        with contextlib.suppress(InputError):  # such as a sampled scheme without a period
            kept["spec"] = owner.spec  # type: ignore[attr-defined]
    return sorted(kept.items())
