"""The decorator for every numba kernel of the toolkit, with a disk cache that is never stale."""

import contextlib
import hashlib
import logging
import multiprocessing
import pkgutil
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from dynsys.jit.fingerprint import OWN_KERNELS, fingerprint
from dynsys.jit.sharing import wait_for_compiler

_F = TypeVar("_F", bound=Callable[..., Any])

# Not "nnan" or "ninf": they would let the compiler remove the checks for NaN and divergence.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@overload
def kernel(function: _F, /) -> _F: ...
@overload
def kernel(**options: Any) -> Callable[[_F], _F]: ...
def kernel(function: _F | None = None, /, **options: Any) -> _F | Callable[[_F], _F]:
    """Compile a function on first use, as ``numba.njit`` does, and keep the result on disk.

    The cache is keyed by all that the function reaches, so it holds closures over other kernels
    and constants too. A function that reaches a user's jitted code, or that has no writable
    place for a cache, is compiled in each process. Division by zero gives infinity or NaN.
    """

    def decorate(function: _F) -> _F:
        name = function.__code__.co_qualname
        if function.__closure__:
            # Closures of one factory would otherwise share a symbol when loaded from disk.
            function.__qualname__ = f"{name}_{fingerprint(function)}"
        dispatcher = numba.njit(**{"error_model": "numpy", **options})(function)
        if not numba.config.DISABLE_JIT:
            OWN_KERNELS.add(dispatcher)
            # numba's own pickle drops the cache, so every worker of a sweep would compile.
            dispatcher.__reduce_ex__ = lambda protocol: (
                (pkgutil.resolve_name, (f"{function.__module__}:{name}",))
                if getattr(sys.modules.get(function.__module__), name, None) is dispatcher
                and function.__module__ != "__main__"
                else (_decorate_again, (function, options))
            )
            with contextlib.suppress(RuntimeError):  # numba found nowhere to write
                dispatcher._cache = _Cache(dispatcher)
        return cast(_F, dispatcher)

    return decorate if function is None else decorate(function)


def inner(function: _F) -> _F:
    """A fast-math kernel that only other kernels may call; it compiles faster for that."""
    return kernel(fastmath=FAST_MATH, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def _decorate_again(function: _F, options: dict[str, Any]) -> _F:
    return kernel(**options)(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    """One file per specialization: processes that compile at once never share an index."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        self._digest: str | None = None

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (sig, codegen.magic_tuple(), self._digest)

    def _select_file(self, sig: Any, codegen: Any) -> bool:
        self._digest = self._digest or fingerprint(self._dispatcher)
        key = hashlib.sha256(repr(self._index_key(sig, codegen)).encode()).hexdigest()[:20]
        base = f"{self._py_func.__name__}-{key}"
        self._cache_file = IndexDataCacheFile(self.cache_path, base, self._digest)
        return self._digest is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not self._select_file(sig, target_context.codegen()):
            return None
        loaded = self._read(sig, target_context)
        if loaded is None and wait_for_compiler():
            loaded = self._read(sig, target_context)
        if loaded is None:
            _announce()
        return loaded

    def _read(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file is only a miss
            self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._select_file(sig, data.codegen):
            with contextlib.suppress(OSError):
                super().save_overload(sig, data)


@cache
def _announce() -> None:
    if multiprocessing.parent_process() is None:
        logging.getLogger("dynsys").warning("Compiling kernels; later runs load them from disk.")
