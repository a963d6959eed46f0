"""Calls that compiled code makes through an address, to kernels and to plain Python alike.

A call is two integers: the address of an entry point and the address of its packed arguments.
One cached driver can therefore run any composition of blocks, at a few nanoseconds a call, and
Python hands it over as cheaply as any integer.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted
from numba.np.arrayobj import populate_array

from dynsys.jit.kernels import kernel

_WORD = ir.IntType(64)

# numba's own convention: a status, from (where to put the result, an exception, the arguments).
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


class Cell:
    """A float that a call reads anew each time, such as the clock."""

    def __init__(self, value: float = 0.0) -> None:
        self.array = np.array([value], dtype=np.float64)


class Packed:
    """A nested tuple of C-ordered arrays, cells and scalars, laid out for `unpack`."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._alive: list[Any] = []
        self.type = _type_of(tuple(values))
        self._words = np.array([*self._flatten(tuple(values)), 0], dtype=np.int64)
        self.address: int = self._words.ctypes.data

    def _flatten(self, value: Any) -> Iterator[int]:
        if isinstance(value, float):
            value = Cell(value)
        self._alive.append(value)
        if isinstance(value, tuple):
            for item in value:
                yield from self._flatten(item)
        elif isinstance(value, Cell):
            yield value.array.ctypes.data
        elif isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("Only C-ordered arrays can be packed.")
            yield from (value.ctypes.data, *value.shape)
        else:
            yield int(value)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    if isinstance(value, np.ndarray):
        dtype = numba.from_dtype(value.dtype)
        return types.Array(dtype, value.ndim, "C", readonly=not value.flags.writeable)
    if isinstance(value, bool | np.bool_):
        return types.boolean
    return types.float64 if isinstance(value, Cell | float) else types.int64


@intrinsic  # type: ignore[untyped-decorator]
def unpack(typing_context: Any, address: Any, kind: Any) -> Any:
    """In a kernel, rebuild a `Packed` tuple. Its arrays carry no reference counts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base = builder.inttoptr(arguments[0], _WORD.as_pointer())
        words = (builder.load(builder.gep(base, [_WORD(k)])) for k in range(2**31))

        def load(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [load(item) for item in kind])
            if isinstance(kind, types.Array):
                element = context.get_data_type(kind.dtype)
                data = builder.inttoptr(next(words), element.as_pointer())
                shape = [next(words) for _ in range(kind.ndim)]
                size = _WORD(context.get_abi_sizeof(element))
                strides = [size]
                for length in reversed(shape[1:]):
                    strides.insert(0, builder.mul(strides[0], length))
                array = context.make_array(kind)(context, builder)
                populate_array(array, data, shape, strides[: kind.ndim], size, meminfo=None)
                return array._getvalue()
            if kind == types.float64:
                return builder.load(builder.inttoptr(next(words), ir.DoubleType().as_pointer()))
            return context.cast(builder, next(words), types.int64, kind)

        return load(signature.return_type)

    return kind.instance_type(types.int64, kind), generate


@intrinsic  # type: ignore[untyped-decorator]
def invoke(typing_context: Any, entry: Any, address: Any) -> Any:
    """In a kernel, make a `Call`; the result is zero unless it raised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot = _WORD.as_pointer()
        kind = ir.FunctionType(ir.IntType(32), [slot, slot, _WORD])
        slots = [cgutils.alloca_once(builder, _WORD) for _ in range(2)]
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [*slots, arguments[1]])

    return types.int32(types.int64, types.int64), generate


@lru_cache(maxsize=512)
def _compiled_entry(function: Any, kind: Any) -> Any:
    @kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def entry(address: int) -> int:
        function(*unpack(address, kind))
        return 0

    dispatcher: Any = entry
    dispatcher.compile((types.int64,))
    return dispatcher.overloads[(types.int64,)]


class Call:
    """A function bound to its arguments; ``row`` is what `invoke` takes."""

    def __init__(self, function: Callable[..., object], arguments: Sequence[Any]) -> None:
        self._function, self._arguments = function, tuple(arguments)
        self._error: BaseException | None = None
        if is_jitted(function):
            self._packed = Packed(arguments)
            self._entry = _compiled_entry(function, self._packed.type)
            name = self._entry.fndesc.llvm_func_name
            self.row = (self._entry.library.get_pointer_to_function(name), self._packed.address)
        else:
            self._entry = _CALLBACK(self._call_back)
            self.row = (ctypes.cast(self._entry, ctypes.c_void_p).value, 0)

    def _values(self) -> list[Any]:
        return [a.array.item() if isinstance(a, Cell) else a for a in self._arguments]

    def _call_back(self, *unused: object) -> int:
        try:
            self._function(*self._values())
        except BaseException as error:  # it cannot pass through compiled frames
            self._error = error
            return 1
        return 0

    def error(self) -> BaseException:
        """The exception behind a failed call. Compiled code gives none, so it runs again here."""
        if self._error is None:
            try:
                getattr(self._function, "py_func", self._function)(*self._values())
            except Exception as error:
                return error
        error, self._error = self._error, None
        return error or RuntimeError("a compiled function raised an exception")
