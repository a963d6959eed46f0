"""A digest of everything that numba would bake into a compiled function.

numba's own cache looks only at the file of the function itself, so it misses an edit to a callee
or a constant in another file, and it never finds a closure again in a new process.
"""

import hashlib
import weakref
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from dynsys.jit.internals import compile_options, intrinsic_definition

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy", "scipy", "typing"}

#: The toolkit's own kernels. Code that reaches any other jitted function is never cached.
OWN_KERNELS: weakref.WeakSet[Any] = weakref.WeakSet()


class _ForeignCodeError(Exception):
    pass


def fingerprint(function: Any) -> str | None:
    """Digest a function with all that it reaches; None if that includes a user's jitted code."""
    try:
        text = "\0".join(_describe(function, (), {}))
    except _ForeignCodeError:
        return None
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _describe(value: Any, names: tuple[str, ...], seen: dict[int, int]) -> Iterator[str]:
    if is_jitted(value):
        if value not in OWN_KERNELS:
            raise _ForeignCodeError
        yield repr(sorted((k, _option(v)) for k, v in compile_options(value).items()))
        yield from _describe(value.py_func, names, seen)
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in names:
                member = vars(value).get(name)
                if not isinstance(member, ModuleType):
                    yield from _describe(member, (), seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__}{len(value)}"
        for item in value:
            yield from _describe(item, names, seen)
    elif definition := intrinsic_definition(value):
        yield from _describe(definition, names, seen)
    else:
        yield repr(value) + repr(getattr(value, "_fields", ""))


def _describe_function(function: FunctionType, seen: dict[int, int]) -> Iterator[str]:
    if id(function) in seen:
        yield f"again {seen[id(function)]}"
        return
    seen[id(function)] = len(seen)
    code = function.__code__
    yield f"{function.__module__}.{code.co_qualname}"
    if (function.__module__ or "").partition(".")[0] in _LIBRARIES:
        return
    # The whole file, since the body of an ``@overload`` is not reachable from its stub.
    yield _file_digest(code.co_filename)
    yield from _instructions(code)
    names = tuple(names_in(code))
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe([*reached, function.__defaults__], names, seen)


def _instructions(code: CodeType) -> Iterator[str]:
    yield code.co_code.hex() + repr(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            yield _option(constant)


def names_in(code: CodeType) -> Iterator[str]:
    """The global and attribute names in some code, and in the functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _option(value: object) -> str:
    return repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value)


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""
