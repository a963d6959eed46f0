"""Calls that compiled code makes through an address, to kernels and to plain Python alike.

A call is two integers: the address of an entry point and the address of its packed arguments.
One cached driver can therefore run any composition of blocks, at a few nanoseconds a call, and
Python hands it over as cheaply as any integer.
"""

import ctypes
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import is_jitted

from dynsys.arguments import Ints
from dynsys.jit.internals import entry_point, intrinsic, stack_slot
from dynsys.jit.kernels import kernel
from dynsys.jit.packing import Cell, Packed, type_of, unpack
from dynsys.jit.users_code import check_indices, generation, is_users

__all__ = ["Call", "Cell", "Packed", "invoke", "unpack"]

_WORD = ir.IntType(64)

# The calling convention of `entry_point`.
_SIGNATURE = ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3
_CALLBACK, _HOLDING_GIL = ctypes.CFUNCTYPE(*_SIGNATURE), ctypes.PYFUNCTYPE(*_SIGNATURE)


@intrinsic
def invoke(typing_context: Any, entry: Any, address: Any, start: Any, stop: Any) -> Any:
    """In a kernel, make a `Call`, over a range if it takes one. Not zero if it raised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot = _WORD.as_pointer()
        kind = ir.FunctionType(ir.IntType(32), [slot, slot, _WORD, _WORD, _WORD])
        slots = [stack_slot(builder, _WORD) for _ in range(2)]
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [*slots, *arguments[1:]])

    return types.int32(*[types.int64] * 4), generate


@lru_cache(maxsize=512)
def _compiled_entry(
    function: Any, description: Any, ranged: bool, generation: int
) -> tuple[int, Any]:
    """The address of an entry point, and the compiled code that must outlive it."""
    kind = type_of(description)

    def whole(address: int, start: int, stop: int) -> int:
        function(*unpack(address, kind))
        return 0

    def part(address: int, start: int, stop: int) -> int:
        function(*unpack(address, kind), start, stop)
        return 0

    entry = kernel(no_cpython_wrapper=True, borrows=not is_users(function))(
        part if ranged else whole
    )
    return entry_point(entry, (types.int64,) * 3)


def _invoke_now(entry: int, address: int, start: int, stop: int) -> int:
    slots = (ctypes.byref(ctypes.c_int64()) for _ in range(2))
    return int(_HOLDING_GIL(entry)(*slots, address, start, stop))


class Call:
    """A function bound to its arguments; ``row`` is what `invoke` takes.

    A ``ranged`` function also gets the start and the stop that `invoke` is given.
    """

    def __init__(
        self, function: Callable[..., object], arguments: Sequence[Any], *, ranged: bool = False
    ) -> None:
        self.function, self._arguments, self._ranged = function, tuple(arguments), ranged
        self._error: BaseException | None = None
        #: The callbacks of `check_first`, which must outlive the tables that point to them.
        self._firsts: list[object] = []
        #: The time spent in it, if it is plain Python.
        self.seconds = 0.0
        if is_jitted(function):
            self._packed = Packed(arguments)
            address, self._entry = _compiled_entry(
                function, self._packed.description, ranged, generation()
            )
            self.row = (address, self._packed.address)
        else:
            self._entry = _CALLBACK(self._call_back)
            self.row = (ctypes.cast(self._entry, ctypes.c_void_p).value or 0, 0)

    def run(self) -> None:
        """Make the call from Python, and raise what it raises."""
        if _invoke_now(*self.row, 0, 0):
            raise self.error()

    def check_first(self, row: Ints, what: str, passed: Callable[[], object]) -> None:
        """Have its first use, through this row of a table, start with `check_indices`."""

        def first(result: int, raised: int, address: int, start: int, stop: int) -> int:
            try:
                check_indices(self.function, self._values(start, stop), what)
            except BaseException as error:
                self._error = error
                return 1
            row[:] = self.row
            passed()
            return int(_invoke_now(*self.row, start, stop))

        self._firsts.append(callback := _CALLBACK(first))
        row[:] = ctypes.cast(callback, ctypes.c_void_p).value or 0, 0

    def _values(self, start: int, stop: int) -> list[Any]:
        values = [a.array.item() if isinstance(a, Cell) else a for a in self._arguments]
        return [*values, start, stop] if self._ranged else values

    def _call_back(self, result: int, raised: int, address: int, start: int, stop: int) -> int:
        began = time.perf_counter()
        try:
            self.function(*self._values(start, stop))
            self.seconds += time.perf_counter() - began
        except BaseException as error:  # it cannot pass through compiled frames
            self._error = error
            return 1
        return 0

    def error(self, stop: int = 0) -> BaseException:
        """The exception behind a failed call. Compiled code gives none, so it runs again here."""
        kept, self._error = self._error, None
        # Python words an error better, but only compiled code raises on a float divided by zero.
        forms = getattr(self.function, "py_func", self.function), self.function
        for function in () if kept else forms:
            try:
                function(*self._values(0, stop))
            except Exception as error:
                return error
        return kept or RuntimeError("a compiled function raised an exception")
