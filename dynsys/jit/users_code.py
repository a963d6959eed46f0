"""Users' jitted functions: which a kernel reaches, when they change, and how to check them."""

import threading
import warnings
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any, Generic, TypeVar

import numpy as np
from numba.extending import is_jitted

from dynsys.errors import InputError
from dynsys.jit.fingerprint import OWN_KERNELS
from dynsys.jit.internals import (
    Dispatcher,
    compile_options,
    forget_code,
    has_code,
    watch_first_compilations,
)
from dynsys.walker import Event, Walker, enclosed, names_in, rebuilt

_T = TypeVar("_T")
#: For each of the toolkit's kernels that calls any, the users' functions that it calls.
_callees: weakref.WeakKeyDictionary[Dispatcher, set[Dispatcher]] = weakref.WeakKeyDictionary()
_generation = 0


def is_users(function: object) -> bool:
    """Whether it is jitted, and not by the toolkit."""
    return bool(is_jitted(function)) and function not in OWN_KERNELS


def called_by(function: object) -> set[Dispatcher]:
    """The users' functions that the toolkit enters through this one."""
    if not is_jitted(function):
        return set()
    return {function} if is_users(function) else _callees.get(function, set())


def register(kernel: Dispatcher) -> None:
    """Note which users' functions a new kernel calls."""
    if callees := {each for part in enclosed(kernel.py_func) for each in called_by(part)}:
        _callees[kernel] = callees


def generation() -> int:
    """It rises when a user recompiles a function, and code bound before is then out of date."""
    return _generation


def _forget_callers(function: Dispatcher) -> None:
    global _generation
    for kernel, callees in list(_callees.items()):
        if function in callees and has_code(kernel):
            forget_code(kernel)
            _generation += 1


watch_first_compilations(_forget_callers)


class PerThread(Generic[_T]):
    """Memory with code bound to it. Each thread has its own, made anew after a recompilation."""

    def __init__(self, make: Callable[[], _T]) -> None:
        self._make, self._local = make, threading.local()

    def get(self) -> _T:
        """This thread's."""
        own = self._local.__dict__
        if own.get("generation") != _generation:
            own.update(value=self._make(), generation=_generation)
        return own["value"]  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._make,)


class _UsersCallees(Walker):
    def stops_at(self, value: object) -> bool:
        return not is_users(value)

    def looks_into(self, namespace: type | ModuleType) -> bool:
        return True


def uses_threads(function: object) -> bool:
    """Whether it reaches ``parallel=True`` code, which not every thread pool of numba can nest."""
    callees = _UsersCallees()
    return any(
        event is Event.ENTER and compile_options(value).get("parallel")
        for entry in called_by(function)
        for event, _, value in callees.walk(entry)
    )


def _interpreted(value: Any, names: set[str], done: dict[int, Any]) -> Any:
    """The same, with Python functions in place of the users' jitted ones that it reaches."""
    if id(value) in done:
        return done[id(value)]
    if isinstance(value, ModuleType) and any(is_users(vars(value).get(name)) for name in names):
        module = ModuleType(value.__name__)
        vars(module).update(vars(value))
        for name in names & set(vars(value)):
            if is_users(member := vars(value)[name]):
                setattr(module, name, _interpreted(member, names, done))
        return module
    if not called_by(value):
        return value
    own_names = set(names_in(value.py_func.__code__))
    substitute = partial(_interpreted, names=own_names, done=done)
    return rebuilt(value.py_func, substitute, partial(done.__setitem__, id(value)))


def check_indices(function: Dispatcher, arguments: Sequence[object], what: str) -> None:
    """Compiled code checks no index, so run it once as Python, on copies of its arguments."""
    copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
    drawn = np.random.get_state()  # noqa: NPY002
    try:
        with warnings.catch_warnings(action="ignore"):
            _interpreted(function, set(), {})(*copies)
    except IndexError as error:
        raise InputError(
            f"{what} uses an index that is out of range: {error}. Compiled, it would read or "
            "change other memory without an error."
        ) from error
    except Exception:  # the compiled call shows whether that is a fault, or only Python's view
        pass
    finally:
        np.random.set_state(drawn)  # noqa: NPY002
