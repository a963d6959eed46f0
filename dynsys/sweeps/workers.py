"""Local worker processes, kept for the next sweep only while they would act as new ones."""

import os
import sys
import weakref
from typing import Any, TypeAlias

import cloudpickle

from dynsys.jit.internals import Dispatcher
from dynsys.jit.users_code import is_users
from dynsys.sweeps.digest import Digests
from dynsys.walker import is_users_file

_ONE_THREAD = {
    **{
        f"{name}_NUM_THREADS": "1"
        for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
    },
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
}
LokyExecutor: TypeAlias = Any
#: When each file was last changed, and its size.
Stamps = dict[str, tuple[int, int] | None]

#: What the workers hold: modules' files, the modules as loaded here, and users' jitted functions.
_files: Stamps = {}
_modules: dict[str, object] = {}
_jitted: weakref.WeakKeyDictionary[Dispatcher, str] = weakref.WeakKeyDictionary()
_restarts = 0


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the jitted functions sent, since a worker keeps the first version that it gets."""

    def reducer_override(self, value: Any) -> Any:
        if is_users(value) and value not in _jitted:
            _jitted[value] = Digests().of(value)
        return super().reducer_override(value)


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _users_modules() -> dict[str, object]:
    """By file, the record of each one's import, which a reload replaces."""
    scopes = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    return {s["__file__"]: s.get("__spec__") for s in scopes if is_users_file(s.get("__file__"))}


def new_imports() -> Stamps:
    """In a worker: the users' files that it has imported since it was last asked."""
    stamps = {path: _stamp(path) for path in _users_modules() if path not in _files}
    _files.update(stamps)
    return stamps


def note_imports(stamps: Stamps) -> None:
    """Take note of a worker's `new_imports`."""
    for path, stamp in stamps.items():
        _files.setdefault(path, stamp)


def adopt_environment(variables: dict[str, str]) -> None:
    """In a worker: the caller's environment variables, as they are now."""
    for name in os.environ.keys() - variables.keys() - _ONE_THREAD.keys():
        del os.environ[name]
    os.environ.update(variables | _ONE_THREAD)


def retire_if_stale() -> None:
    """Have `executor` start new workers, if the code that the present ones hold has changed."""
    global _restarts
    modules = _users_modules()
    if (
        any(_stamp(path) != stamp for path, stamp in _files.items())
        or any(modules.get(path) is not record for path, record in _modules.items())
        or any(Digests().of(function) != digest for function, digest in list(_jitted.items()))
    ):
        _restarts += 1
        for held in (_files, _modules, _jitted):
            held.clear()
    _modules.update(modules)


def executor(workers: int) -> LokyExecutor:
    """loky starts anew when these arguments differ from the last."""
    from loky import get_reusable_executor

    state = _restarts, os.getcwd(), tuple(sys.path)
    return get_reusable_executor(
        workers, timeout=60, env=_ONE_THREAD, initializer=repr, initargs=(state,)
    )
