"""Every use of numba's private interfaces. A new numba can break this file and no other."""

import contextlib
import hashlib
import inspect
import os
import pickle
import pkgutil
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import llvmlite
import numba
from numba import extending

from dynsys.errors import DynsysError, IncompatibleError

Dispatcher: TypeAlias = Any  # a jitted function
Codegen: TypeAlias = Any  # a context, builder, type or value of numba's code generation
Digest = Callable[[Dispatcher], str | None]
Loader = Callable[[Callable[[], object]], object]

#: What is used below, with the arguments that each must take first.
_INTERFACES = {
    "numba.core.caching:FunctionCache": "py_func",
    "numba.core.caching:FunctionCache.load_overload": "self sig target_context",
    "numba.core.caching:FunctionCache.save_overload": "self sig data",
    "numba.core.caching:FunctionCache._index_key": "self sig codegen",
    "numba.core.caching:FunctionCache.cache_path": "",
    "numba.core.cgutils:alloca_once": "builder ty",
    "numba.core.cgutils:get_or_insert_function": "module fnty name",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function": "self",
    "numba.core.codegen:JITCPUCodegen.magic_tuple": "self",
    "numba.core.cpu:CPUContext.cast": "self builder",
    "numba.core.cpu:CPUContext.get_abi_sizeof": "self",
    "numba.core.cpu:CPUContext.get_data_type": "self",
    "numba.core.cpu:CPUContext.get_value_type": "self",
    "numba.core.cpu:CPUContext.make_array": "self",
    "numba.core.cpu:CPUContext.make_tuple": "self builder",
    "numba.core.cpu:CPUTargetOptions._nrt": "",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper": "",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper": "",
    "numba.core.dispatcher:Dispatcher.compile": "self sig",
    "numba.core.dispatcher:Dispatcher._make_finalizer": "self",
    "numba.core.dispatcher:Dispatcher._reset_overloads": "self",
    "numba.core.dispatcher:Dispatcher._numba_type_": "",
    "numba.core.errors:NumbaError": "",
    "numba.core.event:Listener.on_start": "self",
    "numba.core.event:Listener.on_end": "self",
    "numba.core.event:register": "kind listener",
    "numba.core.extending:_Intrinsic": "",
    "numba.core.registry:CPUDispatcher": "",
    "numba.core.serialize:dumps": "obj",
    "numba.np.arrayobj:populate_array": "array data shape strides itemsize meminfo",
}


@contextlib.contextmanager
def _relying_on(interface: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise IncompatibleError(
            f"numba {numba.__version__} has changed {interface}, on which dynsys relies ({error}). "
            "Upgrade dynsys-toolkit, or install a numba that it is known to work with: "
            "pip install 'numba<0.69'."
        ) from error


def _check_interfaces() -> None:
    for name, arguments in _INTERFACES.items():
        with _relying_on(name.replace(":", ".")):
            found = pkgutil.resolve_name(name)
            if expected := arguments.split():
                taken = list(inspect.signature(found).parameters)
                if taken[: len(expected)] != expected:
                    raise TypeError(f"it now takes {', '.join(taken)}")


_check_interfaces()

from numba.core import cgutils, event, serialize  # noqa: E402
from numba.core.caching import FunctionCache  # noqa: E402
from numba.core.errors import NumbaError as NumbaError  # noqa: E402
from numba.core.extending import _Intrinsic  # noqa: E402
from numba.core.registry import CPUDispatcher  # noqa: E402
from numba.np.arrayobj import populate_array  # noqa: E402

stack_slot = cgutils.alloca_once
declare_function = cgutils.get_or_insert_function
Listener = event.Listener


def intrinsic(definition: Callable[..., Any], **options: bool) -> Any:
    """numba's, except that without the compiler it says why it cannot run."""

    def refuse(*arguments: object) -> NoReturn:
        raise DynsysError(
            "NUMBA_DISABLE_JIT is set, but the toolkit's kernels run only compiled. Unset it. To "
            "debug a function of your own, pass it without @njit, or as function.py_func."
        )

    if numba.config.DISABLE_JIT:
        return refuse
    return (
        extending.intrinsic(**options)(definition) if options else extending.intrinsic(definition)
    )


def _listen(kind: str, listener: object) -> None:
    with _relying_on(f"its event {kind}"):
        event.register(kind, listener)


def has_code(dispatcher: Dispatcher) -> bool:
    """Whether a jitted function has been compiled or loaded for any types."""
    with _relying_on("its record of compiled code"):
        return bool(dispatcher.overloads)


def watch_compiler_lock(listener: object) -> None:
    """Have a `Listener` told when numba takes and releases its compiler lock."""
    _listen("numba:compiler_lock", listener)


def watch_first_compilations(tell: Callable[[Dispatcher], None]) -> None:
    """Call this before a jitted function without code is compiled, as after ``recompile()``."""

    class Watcher(Listener):  # type: ignore[misc,valid-type]
        def on_start(self, started: Any) -> None:
            with _relying_on("what it tells of a compilation"):
                dispatcher = started.data["dispatcher"]
            if not has_code(dispatcher):
                tell(dispatcher)

        def on_end(self, ended: Any) -> None:
            pass

    _listen("numba:compile", Watcher())


class _WithStandIn(CPUDispatcher):  # type: ignore[misc]
    @property
    def _numba_type_(self) -> Codegen:
        return numba.types.Dispatcher(self if self.signatures else self.stand_in())


def call_instead(dispatcher: Dispatcher, stand_in: Callable[[], Dispatcher]) -> None:
    """Have compiled code that names a jitted function call ``stand_in()`` in its place.

    Once Python has called the function, its own code is there already, and serves.
    """
    with _relying_on("the class of jitted functions"):
        dispatcher.stand_in, dispatcher.__class__ = stand_in, _WithStandIn


def forget_code(dispatcher: Dispatcher) -> None:
    """Have a jitted function compiled again at its next use."""
    dispatcher._make_finalizer()()
    dispatcher._reset_overloads()


def intrinsic_definition(value: object) -> object:
    """The Python function behind an intrinsic; None for anything else."""
    if not isinstance(value, _Intrinsic):
        return None
    with _relying_on("its record of an intrinsic"):
        return value._defn


def field_names(value: object) -> object:
    """Those of a named tuple, of its class or of its numba type, whose repr leaves them out."""
    if isinstance(value, numba.types.BaseTuple):
        return getattr(value, "fields", ()), [field_names(item) for item in value]
    return getattr(value, "_fields", ())


def compile_options(dispatcher: Dispatcher) -> dict[str, object]:
    """The options that a function was jitted with."""
    with _relying_on("the options of jitted functions"):
        return dict(dispatcher.targetoptions)


def reference_counting(on: bool) -> dict[str, bool]:
    """The option for whether a function counts references to arrays; unset, its caller decides."""
    return {"_nrt": on}


def entry_point(dispatcher: Dispatcher, signature: tuple[Codegen, ...]) -> tuple[int, object]:
    """Compile; return the code's address, and an object that must outlive its use.

    The code returns a status, from (where to put the result, an exception, the arguments).
    """
    dispatcher.compile(signature)
    with _relying_on("its record of compiled code"):
        code = dispatcher.overloads[signature]
        return code.library.get_pointer_to_function(code.fndesc.llvm_func_name), code


def borrowed_array(context: Codegen, builder: Codegen, kind: Codegen, **layout: Codegen) -> Codegen:
    """An array without a reference count, from ``data``, ``shape``, ``strides``, ``itemsize``."""
    with _relying_on("its layout of arrays"):
        array = context.make_array(kind)(context, builder)
        populate_array(array, **layout, meminfo=None)
        return array._getvalue()


def array_data(context: Codegen, builder: Codegen, kind: Codegen, array: Codegen) -> Codegen:
    """The pointer to an array's first element."""
    with _relying_on("its layout of arrays"):
        return context.make_array(kind)(context, builder, array).data


def attach_cache(dispatcher: Dispatcher, digest: Digest, loader: Loader) -> None:
    """Cache on disk under ``digest(dispatcher)``, unless that is None; read through ``loader``."""
    with _relying_on("its cache"):
        dispatcher._cache = _Cache(dispatcher, digest, loader)


class _Files:
    """In place of numba's index: a file for each specialization, which starts with a checksum.

    Processes that compile at once then share nothing, and damaged machine code is never loaded.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _path(self, key: object) -> Path:
        versions = numba.__version__, llvmlite.__version__, sys.version_info[:2]
        digest = hashlib.sha256(repr((key, versions)).encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:20]}.nbc"

    def load(self, key: object) -> object:
        content = (path := self._path(key)).read_bytes()
        checksum, payload = content[:32], content[32:]
        return pickle.loads(payload) if checksum == _checksum(path, payload) else None

    def save(self, key: object, data: object) -> None:
        path, payload = self._path(key), serialize.dumps(data)
        temporary = path.with_suffix(f".{secrets.token_hex(4)}.tmp")
        try:
            temporary.write_bytes(_checksum(path, payload) + payload)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing is ever stale."""


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Dispatcher, digest: Digest, loader: Loader) -> None:
        super().__init__(dispatcher.py_func)
        if not (hasattr(self, "_cache_file") and hasattr(dispatcher, "_cache")):
            raise AttributeError("it keeps its files elsewhere")
        self._dispatcher, self._find_digest, self._loader = dispatcher, digest, loader
        self._digest: str | None = None
        self._cache_file = _Files(self.cache_path, dispatcher.py_func.__name__)

    def _index_key(self, sig: Codegen, codegen: Codegen) -> tuple[object, ...]:
        return (sig, [field_names(kind) for kind in sig], codegen.magic_tuple(), self._digest)

    def _has_digest(self) -> bool:
        self._digest = self._digest or self._find_digest(self._dispatcher)
        return self._digest is not None

    def load_overload(self, sig: Codegen, target_context: Codegen) -> object:
        return self._loader(lambda: self._read(sig, target_context)) if self._has_digest() else None

    def _read(self, sig: Codegen, target_context: Codegen) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that cannot be used is only a miss
            return None

    def save_overload(self, sig: Codegen, data: Codegen) -> None:
        if self._has_digest():
            with contextlib.suppress(OSError):
                super().save_overload(sig, data)
