"""The decorator for every numba kernel of the toolkit, with a disk cache that is never stale."""

import contextlib
import logging
import multiprocessing
import pkgutil
import sys
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, TypeVar, cast, overload

import numba

from dynsys.jit.fingerprint import OWN_KERNELS, fingerprint
from dynsys.jit.internals import Dispatcher, attach_cache, call_instead, reference_counting
from dynsys.jit.sharing import wait_for_compiler
from dynsys.jit.users_code import is_users, register
from dynsys.progress import uninterrupted, without_collection
from dynsys.walker import enclosed

_F = TypeVar("_F", bound=Callable[..., Any])

# Not "nnan" or "ninf": they would let the compiler remove the checks for NaN and divergence.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

#: The latest closures. A plant that is built or unpickled again then finds its code compiled.
_closures: dict[Hashable, object] = {}
_MOST_CLOSURES = 256


@overload
def kernel(function: _F, /) -> _F: ...
@overload
def kernel(**options: Any) -> Callable[[_F], _F]: ...
def kernel(function: _F | None = None, /, **options: Any) -> _F | Callable[[_F], _F]:
    """Compile a function on first use, as ``numba.njit`` does, and keep the result on disk.

    The cache is keyed by all that the function reaches, so it holds closures over other kernels
    and constants too. A function that reaches a user's jitted code, or that has no writable
    place for a cache, is compiled in each process. Division by zero gives infinity or NaN,
    but raises in a kernel that calls a user's function, which would inherit that.

    With ``borrows=True`` it counts no references to arrays, which is faster to compile and to run.
    It may index and slice arrays, but not make, reshape or return one, nor call a user's function.
    """

    def decorate(function: _F) -> _F:
        key = _closure_key(function, options)
        dispatcher = _closures.pop(key, None) or build(function)
        if key is not None:
            _closures[key] = dispatcher
            for oldest in list(_closures)[:-_MOST_CLOSURES]:
                _closures.pop(oldest, None)
        return cast(_F, dispatcher)

    def build(function: _F) -> object:
        name = function.__code__.co_qualname
        if function.__closure__:
            # Closures of one factory would otherwise share a symbol when loaded from disk.
            function.__qualname__ = f"{name}_{fingerprint(function)}"
        dispatcher = _jitted(function, options)
        if numba.config.DISABLE_JIT:
            return dispatcher
        if not options.get("no_cpython_wrapper"):
            # The code that converts Python's objects takes as long to compile as most kernels do.
            bare = {**options, "no_cpython_wrapper": True}
            call_instead(dispatcher, cache(partial(_jitted, function, bare)))
        # numba's own pickle drops the cache, so every worker of a sweep would compile.
        dispatcher.__reduce_ex__ = lambda protocol: (
            (pkgutil.resolve_name, (f"{function.__module__}:{name}",))
            if getattr(sys.modules.get(function.__module__), name, None) is dispatcher
            and function.__module__ != "__main__"
            else (_decorate_again, (function, options))
        )
        return dispatcher

    return decorate if function is None else decorate(function)


def _jitted(function: Callable[..., Any], options: dict[str, Any]) -> Dispatcher:
    model = "python" if any(map(is_users, enclosed(function))) else "numpy"
    options = {"error_model": model, "no_cfunc_wrapper": True, **options}
    options |= reference_counting(not options.pop("borrows", False))
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        OWN_KERNELS.add(dispatcher)
        register(dispatcher)
        # Ctrl-C inside numba's compiler or loader can break it for the rest of the process.
        dispatcher.compile = uninterrupted()(without_collection()(dispatcher.compile))
        with contextlib.suppress(RuntimeError):  # numba found nowhere to write
            attach_cache(dispatcher, fingerprint, _load_or_announce)
    return dispatcher


def _closure_key(function: Callable[..., Any], options: dict[str, Any]) -> Hashable | None:
    """Equal for closures that compile alike; None unless they hold only functions and numbers."""
    parts = enclosed(function)
    if not (parts and all(callable(part) or isinstance(part, int | float | str) for part in parts)):
        return None
    held = tuple(part if isinstance(part, Hashable) else id(part) for part in parts)
    return function.__code__, held, tuple(map(type, parts)), repr(options)


def inner(function: _F) -> _F:
    """A fast-math kernel that only other kernels may call; it compiles faster for that."""
    return kernel(fastmath=FAST_MATH, no_cpython_wrapper=True)(function)


def _decorate_again(function: _F, options: dict[str, Any]) -> _F:
    return kernel(**options)(function)


def _load_or_announce(load: Callable[[], object]) -> object:
    """Load a specialization; on a miss, another worker may be compiling it just now."""
    loaded = load()
    if loaded is None and wait_for_compiler():
        loaded = load()
    if loaded is None:
        _announce()
    return loaded


@cache
def _announce() -> None:
    if multiprocessing.parent_process() is None:
        logging.getLogger("dynsys").warning("Compiling kernels; later runs load them from disk.")
