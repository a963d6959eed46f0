"""Users' functions that return their result, adapted to blocks, whose functions fill arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import is_jitted

from dynsys.blocks.block import Breakpoints, is_undeclared
from dynsys.blocks.inspection import uses_position
from dynsys.errors import InputError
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
