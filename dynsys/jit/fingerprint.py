"""A digest of everything that numba would bake into a compiled function.

numba's own cache looks only at the file of the function itself, so it misses an edit to a callee
or a constant in another file, and it never finds a closure again in a new process.
"""

import hashlib
import weakref
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.extending import is_jitted

from dynsys.jit.internals import Dispatcher, compile_options, field_names, intrinsic_definition
from dynsys.walker import Event, Part, Walker, nested_code, plain

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy", "scipy", "typing"}

#: The toolkit's own kernels. Code that reaches any other jitted function is never cached.
OWN_KERNELS: weakref.WeakSet[Dispatcher] = weakref.WeakSet()
_known_options: weakref.WeakKeyDictionary[Dispatcher, str] = weakref.WeakKeyDictionary()


def fingerprint(function: object) -> str | None:
    """Digest a function with all that it reaches; None if that includes a user's jitted code."""
    lines: list[str] = []
    line_of: dict[int, int] = {}
    for event, _, value in _CompiledCode().walk(function):
        if event is Event.LEAVE:
            lines.append("end")
        elif event is Event.AGAIN:
            lines.append(f"again {line_of[id(value)]}")
        elif event is Event.LEAF:
            lines.append(_describe_constant(value))
        elif is_jitted(value) and value not in OWN_KERNELS:
            return None
        else:
            line_of[id(value)] = len(lines)
            lines.append(_describe_holder(value))
    return hashlib.sha256("\0".join(lines).encode()).hexdigest()[:20]


class _CompiledCode(Walker):
    """Enters functions, but not the libraries', and the sequences that may hold them."""

    def stops_at(self, value: object) -> bool:
        if isinstance(value, FunctionType):
            return _is_library(value.__module__)
        return not (
            isinstance(value, tuple | list) or is_jitted(value) or intrinsic_definition(value)
        )

    def enters_once(self, value: object) -> bool:
        # Whether two equal tuples are one object can differ from process to process.
        return not isinstance(value, tuple)

    def looks_into(self, namespace: type | ModuleType) -> bool:
        return isinstance(namespace, ModuleType) and not _is_library(namespace.__name__)

    def parts(self, value: object, name: str) -> Iterable[Part]:
        if definition := intrinsic_definition(value):
            return [(name, definition)]
        return super().parts(value, name)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _describe_constant(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return f"{value.__module__}.{value.__code__.co_qualname}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    return _stable_repr(value) + repr(field_names(value))


def _describe_holder(value: object) -> str:
    """What a function or a sequence is, apart from what it holds or names."""
    function = plain(value)
    if not isinstance(function, FunctionType):
        return type(value).__name__ + repr(field_names(value))
    code = function.__code__
    # The whole file, since the body of an ``@overload`` is not reachable from its stub.
    words = [f"{function.__module__}.{code.co_qualname}", _file_digest(code.co_filename)]
    if function is not value:
        words.append(_options(value))
    return "\0".join([*words, _instructions(code)])


def _options(kernel: Dispatcher) -> str:
    if kernel not in _known_options:
        options = compile_options(kernel)
        _known_options[kernel] = repr(
            [(key, _stable_repr(options[key])) for key in sorted(options)]
        )
    return _known_options[kernel]


@lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> str:
    words = []
    for each in nested_code(code):
        words += [each.co_code.hex(), repr(each.co_names)]
        words += [_stable_repr(c) for c in each.co_consts if not isinstance(c, CodeType)]
    return "\0".join(words)


def _stable_repr(value: object) -> str:
    """The order of a set differs from process to process."""
    return repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value)


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""
