"""Users' functions that return their result, adapted to blocks, whose functions fill arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba.extending import is_jitted, overload

from dynsys.arguments import Floats, fits
from dynsys.blocks.block import Breakpoints, is_undeclared
from dynsys.blocks.inspection import uses_position
from dynsys.errors import InputError
from dynsys.jit.answers import as_array
from dynsys.jit.kernels import kernel

_F = TypeVar("_F", bound=Callable[..., Any])


def like(function: Callable[..., Any], wrapper: _F) -> _F:
    """Compile ``wrapper`` if the user's ``function``, which it calls, is compiled."""
    if not callable(function):
        raise InputError(f"Expected a function, got {function!r:.80}.")
    return kernel(wrapper) if is_jitted(function) else wrapper


def breakpoints_for(given: Breakpoints, *functions: Callable[..., object] | None) -> Breakpoints:
    """As given, or none if no function reads its first argument, the time."""
    timed = any(function and uses_position(function, 0) for function in functions)
    return [] if is_undeclared(given) and not timed else given


def store(out: Floats, value: object, source: str) -> None:
    """Copy what ``source`` returned into ``out``, which it must fit; works in kernels too."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{source} must return real numbers, got {value!r:.80}.")
    if array.shape != out.shape:
        if not fits(array.shape, out.shape):
            raise InputError(f"{source} returned shape {array.shape}, but {out.shape} is needed.")
        array = array.reshape(out.shape)
    out[...] = array


@overload(store)
def _store_compiled(out, value, source):  # type: ignore[no-untyped-def]
    def implementation(out, value, source):  # type: ignore[no-untyped-def]
        array = as_array(value)
        if array.size != out.size or (*array.shape, 1)[0] not in (1, out.shape[0]):
            raise ValueError  # the call is repeated in Python, which words the message
        flat = out.ravel()
        for k, number in enumerate(array.ravel()):
            flat[k] = number

    return implementation
