"""Every use of numba's private interfaces. A new numba can break this file and no other."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias

from numba.core import cgutils, event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.errors import NumbaError as NumbaError
from numba.np.arrayobj import populate_array

Dispatcher: TypeAlias = Any  # a jitted function
Codegen: TypeAlias = Any  # a context, builder, type or value of numba's code generation
Digest = Callable[[Dispatcher], str | None]
Loader = Callable[[Callable[[], object]], object]

stack_slot = cgutils.alloca_once
declare_function = cgutils.get_or_insert_function
Listener = event.Listener


def watch_compiler_lock(listener: object) -> None:
    """Have a `Listener` told when numba takes and releases its compiler lock."""
    event.register("numba:compiler_lock", listener)


def intrinsic_definition(value: object) -> object:
    """The Python function behind an intrinsic; None for anything else."""
    return getattr(value, "_defn", None)


def compile_options(dispatcher: Dispatcher) -> dict[str, object]:
    """The options that a function was jitted with."""
    return dict(dispatcher.targetoptions)


def entry_point(dispatcher: Dispatcher, signature: tuple[Codegen, ...]) -> tuple[int, object]:
    """Compile; return the code's address, and an object that must outlive its use.

    The code returns a status, from (where to put the result, an exception, the arguments).
    """
    dispatcher.compile(signature)
    code = dispatcher.overloads[signature]
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name), code


def borrowed_array(context: Codegen, builder: Codegen, kind: Codegen, **layout: Codegen) -> Codegen:
    """An array without a reference count, from ``data``, ``shape``, ``strides``, ``itemsize``."""
    array = context.make_array(kind)(context, builder)
    populate_array(array, **layout, meminfo=None)
    return array._getvalue()


def array_data(context: Codegen, builder: Codegen, kind: Codegen, array: Codegen) -> Codegen:
    """The pointer to an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def attach_cache(dispatcher: Dispatcher, digest: Digest, loader: Loader) -> None:
    """Cache on disk under ``digest(dispatcher)``, unless that is None; read through ``loader``."""
    dispatcher._cache = _Cache(dispatcher, digest, loader)


class _Cache(FunctionCache):  # type: ignore[misc]
    """One file per specialization: processes that compile at once never share an index."""

    def __init__(self, dispatcher: Dispatcher, digest: Digest, loader: Loader) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher, self._find_digest, self._loader = dispatcher, digest, loader
        self._digest: str | None = None

    def _index_key(self, sig: Codegen, codegen: Codegen) -> tuple[object, ...]:
        return (sig, codegen.magic_tuple(), self._digest)

    def _select_file(self, sig: Codegen, codegen: Codegen) -> bool:
        self._digest = self._digest or self._find_digest(self._dispatcher)
        key = hashlib.sha256(repr(self._index_key(sig, codegen)).encode()).hexdigest()[:20]
        base = f"{self._py_func.__name__}-{key}"
        self._cache_file = IndexDataCacheFile(self.cache_path, base, self._digest)
        return self._digest is not None

    def load_overload(self, sig: Codegen, target_context: Codegen) -> object:
        if not self._select_file(sig, target_context.codegen()):
            return None
        return self._loader(lambda: self._read(sig, target_context))

    def _read(self, sig: Codegen, target_context: Codegen) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file is only a miss
            self.flush()
            return None

    def save_overload(self, sig: Codegen, data: Codegen) -> None:
        if self._select_file(sig, data.codegen):
            with contextlib.suppress(OSError):
                super().save_overload(sig, data)
