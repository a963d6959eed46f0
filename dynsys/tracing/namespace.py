"""A copy of a user's function in which NumPy makes arrays that can hold traced values.

NumPy hands a call over to its traced arguments, but ``np.zeros(n)`` and ``np.array([a, b])`` have
none to hand it to. So the copy sees stand-ins for NumPy and SciPy, as do the user's helpers,
methods and modules that it names. The originals are not touched.
"""

import importlib
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import cast

import numpy as np

from dynsys import walker
from dynsys.arguments import frozen
from dynsys.tracing.traced import (
    Operand,
    Symbolic,
    Traced,
    apply,
    apply_ufunc,
    assignable,
    changes,
    lift,
    plain,
)

# These register their rules.
for _name in ("calls", "elementwise", "operators", "products", "rearranging", "reductions"):
    importlib.import_module(f"{__package__}.{_name}")

_LIBRARIES = ("numpy", "scipy")
_UFUNC_METHODS = ("accumulate", "at", "outer", "reduce", "reduceat")
#: A longer list is data, whose items are left as they are.
_MOST_ITEMS = 1000


class Namespace:
    """Gives what stands for each value that one function names."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._home = _package_of(walker.plain(function))
        self._done: dict[int, Operand] = {}
        #: The classes of the objects that are copies.
        self._copied: set[type] = {SimpleNamespace}

    def of(self, value: Operand) -> Operand:
        """What stands for a value; most stand for themselves."""
        if value is None or isinstance(value, int | float | str | type):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value  # for one that holds itself
            self._done[id(value)] = self._substitute(value)
        return self._done[id(value)]

    def kept(self) -> str | None:
        """After a trace: the name under which the function has kept a value for its next call."""
        for substitute in self._done.values():
            if isinstance(substitute, FunctionType):
                held: dict[Operand, object] = dict(walker.variables(substitute))
            elif isinstance(substitute, dict | list):
                held = dict(enumerate(substitute)) if isinstance(substitute, list) else substitute
            else:
                held = walker.attributes(substitute) if type(substitute) in self._copied else {}
            for name, value in held.items():
                if isinstance(value, Symbolic) and changes(value):
                    return f"the value kept as {name!r}"
        return None

    def _substitute(self, value: Operand) -> Operand:
        if type(value) is np.ndarray:
            return Traced(frozen(value)) if value.dtype.kind in "fiub" else value
        if isinstance(value, partial):
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if isinstance(value, MethodType) and self._is_own(value.__func__):
            return MethodType(self.of(value.__func__), self.of(value.__self__))
        if isinstance(function := walker.plain(value), FunctionType) and self._is_own(function):
            return walker.rebuilt(function, self.of, partial(self._done.__setitem__, id(value)))
        if _package_of(value) in _LIBRARIES or isinstance(value, np.vectorize):
            return _of_library(value)
        if isinstance(value, ModuleType):
            return _Module(value, self.of) if self._is_own(value) else value
        if isinstance(value, list | tuple | dict):
            return self._of_container(value) if len(value) <= _MOST_ITEMS else value
        return self._of_object(value)

    def _is_own(self, value: object) -> bool:
        name = _module_of(value)
        is_beside = _package_of(value) == self._home and self._home not in _NEVER_OWN
        return is_beside or walker.is_users_module(name)

    def _of_container(self, value: Operand) -> Operand:
        if type(value) is dict:
            return {key: self.of(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(self.of, value))
        return type(value)(*map(self.of, value)) if hasattr(value, "_fields") else value

    def _of_object(self, value: object) -> object:
        """An object of the user's own classes is copied, with its methods."""
        if type(value) is SimpleNamespace:
            return SimpleNamespace(**{key: self.of(item) for key, item in vars(value).items()})
        *classes, _ = type(value).__mro__
        is_plain = all(type(each) is type and self._is_own(each) for each in classes)
        if not (classes and is_plain and hasattr(value, "__dict__")):
            return value
        copy: object = object.__new__(self._subclass(type(value)))
        self._done[id(value)] = copy
        self._copied.add(type(copy))
        vars(copy).update({key: self.of(item) for key, item in vars(value).items()})
        return copy

    def _subclass(self, kind: type) -> type:
        """With copies of the methods. Each base has such a subclass too, for ``super()``."""
        if id(kind) not in self._done:
            bases = [self._subclass(base) for base in kind.__bases__ if base is not object]
            own = {k: self.of(f) for k, f in vars(kind).items() if isinstance(f, FunctionType)}
            self._done[id(kind)] = type(kind.__name__, (kind, *bases), own)
        return cast(type, self._done[id(kind)])


_NEVER_OWN = ("builtins", "functools", *_LIBRARIES)


def _module_of(value: object) -> str | None:
    if isinstance(value, ModuleType):
        return value.__name__
    return "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", "builtins")


def _package_of(value: object) -> str:
    return (_module_of(value) or "").partition(".")[0]


def _of_library(value: Operand) -> Operand:
    if isinstance(value, ModuleType):
        return _library_module(value)
    if value is np.r_ or value is np.c_:
        return _Joiner(value)
    is_interpolator = str(_module_of(value)).startswith("scipy.interpolate")
    is_function = callable(value) and (is_interpolator or not isinstance(value, type))
    return _Function(value) if is_function else value


@cache
def _library_module(module: ModuleType) -> "_Module":
    return _Module(module, _of_library)


class _Module:
    def __init__(self, module: ModuleType, substitute: Callable[[Operand], Operand]) -> None:
        self._module, self._substitute = module, substitute

    def __getattr__(self, name: str) -> Operand:
        member = vars(self)[name] = self._substitute(getattr(self._module, name))
        return member


class _Function:
    """A function of NumPy or SciPy, or one of their objects that can be called."""

    def __init__(self, function: Operand) -> None:
        self._function = function

    def __call__(self, *args: Operand, **kwargs: Operand) -> Operand:
        if isinstance(self._function, np.ufunc):
            return apply_ufunc(self._function, "__call__", *args, **kwargs)
        result = apply(self._function, *args, **kwargs)
        return _of_library(result) if _package_of(result) == "scipy" else result

    def __getattr__(self, name: str) -> Operand:
        if isinstance(self._function, np.ufunc) and name in _UFUNC_METHODS:
            return partial(apply_ufunc, self._function, name)
        return _of_library(getattr(self._function, name))


class _Joiner:
    """``np.r_`` or ``np.c_``."""

    def __init__(self, original: Operand) -> None:
        self._original = original

    def __getitem__(self, key: Operand) -> Operand:
        if not changes(key):
            return assignable(self._original[plain(key)])
        parts = key if isinstance(key, tuple) else (key,)
        entries = [each if isinstance(each, slice | str) else lift(each).entries for each in parts]
        return Traced(self._original[tuple(entries)])
