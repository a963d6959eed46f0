"""Arguments laid out in memory, so that Python hands them to a kernel as a single address."""

import ctypes
from collections.abc import Sequence
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import (
    Annotated,
    Any,
    Self,
    TypeAlias,
    TypeVar,
    dataclass_transform,
    get_origin,
    get_type_hints,
)

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from dynsys.arguments import Floats, Ints
from dynsys.jit.internals import borrowed_array, intrinsic

NumbaType: TypeAlias = Any
_WORD = ir.IntType(64)

#: Arrays for the fields of a named tuple, with all that `declared_type` must know of them.
Vector = Annotated[Floats, types.float64[::1]]
Matrix = Annotated[Floats, types.float64[:, ::1]]
IntMatrix = Annotated[Ints, types.int64[:, ::1]]

_SCALARS = {bool: types.boolean, float: types.float64, int: types.int64}
_FIELDS: dict[type, type[ctypes.c_double | ctypes.c_int64]] = {
    float: ctypes.c_double,
    int: ctypes.c_int64,
}
_S = TypeVar("_S", bound=ctypes.Structure)


class Cell:
    """A float that a call reads anew each time, such as the clock."""

    def __init__(self, value: float = 0.0) -> None:
        self.array = np.array([value], dtype=np.float64)

    @classmethod
    def of(cls, owner: ctypes.Structure, field: str) -> Self:
        """The cell that is a float field of a structure."""
        cell, offset = cls(), getattr(type(owner), field).offset
        cell.array = np.frombuffer(memoryview(owner).cast("B"), np.float64, 1, offset)
        return cell


@dataclass_transform(kw_only_default=True)
def struct(cls: type[_S]) -> type[_S]:
    """Make a structure's annotations, each ``float`` or ``int``, its fields. They start at zero.

    Python and the kernels that get it through `Packed` read and assign the same fields by name.
    """
    cls._fields_ = [(name, _FIELDS[kind]) for name, kind in get_type_hints(cls).items()]
    return cls


def declared_type(annotation: type) -> NumbaType:
    """The numba type that `Packed` gives a named tuple, from the annotations of its fields."""
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]  # type: ignore[attr-defined]
    if issubclass(annotation, tuple):
        fields = get_type_hints(annotation, include_extras=True).values()
        return types.BaseTuple.from_types([declared_type(field) for field in fields], annotation)
    return _type_of_leaf(annotation)


def address_of(array: NDArray[np.generic]) -> int:
    """Where a C-ordered array starts. ``array.ctypes.data`` takes three times as long."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data


class Packed:
    """A nested tuple of C-ordered arrays, structs, cells and scalars, laid out for `unpack`.

    ``declared`` is the type as which a kernel will unpack it, where that is fixed beforehand.
    """

    def __init__(self, values: Sequence[Any], *, declared: NumbaType | None = None) -> None:
        self._alive: list[Any] = []
        self.words: list[int] = []
        #: What decides the numba type, which is slow to build and to hash.
        self.description = self._add(values if declared is not None else tuple(values), self.words)
        self._words = np.array([*self.words, 0], dtype=np.int64)
        self.address: int = address_of(self._words)
        if declared is not None and self.type is not declared:
            raise TypeError(f"The values are of type {self.type}, but are declared as {declared}.")

    @property
    def type(self) -> NumbaType:
        """The tuple's numba type."""
        return type_of(self.description)

    def _add(self, value: Any, words: list[int]) -> Any:
        if isinstance(value, np.ndarray):
            value = value.astype(np.float64) if value.dtype == object else value
            flags = value.flags
            if not flags.c_contiguous:
                raise TypeError("Only C-ordered arrays can be packed.")
            self._alive.append(value)
            words += (address_of(value), *value.shape)
            return np.ndarray, (value.dtype, value.ndim, flags.writeable)
        if isinstance(value, Packed):  # as the tuple that it was made from
            self._alive.append(value)
            words += value.words
            return value.description
        if isinstance(value, tuple):
            return type(value), tuple([self._add(item, words) for item in value])
        if isinstance(value, ctypes.Structure):
            self._alive.append(value)
            words.append(ctypes.addressof(value))
            return type(value), ()
        if isinstance(value, int | np.integer | np.bool_) and abs(int(value)) < 2**63:
            words.append(int(value))
            return bool if isinstance(value, bool | np.bool_) else int, ()
        if not isinstance(value, float | Cell | Real | Decimal):
            raise TypeError(f"{value!r:.60} is not a real number, an array or a tuple of them.")
        self._alive.append(cell := value if isinstance(value, Cell) else Cell(float(value)))
        words.append(address_of(cell.array))
        return float, ()


@cache
def type_of(description: Any) -> NumbaType:
    """The numba type for a `Packed`'s description."""
    kind, details = description
    if kind is np.ndarray:
        dtype, ndim, writeable = details
        return types.Array(numba.from_dtype(dtype), ndim, "C", readonly=not writeable)
    if issubclass(kind, tuple):
        return types.BaseTuple.from_types([type_of(item) for item in details], kind)
    return _type_of_leaf(kind)


def _type_of_leaf(kind: type) -> NumbaType:
    if issubclass(kind, ctypes.Structure):
        return numba.from_dtype(np.dtype(kind))
    return _SCALARS[kind]


@intrinsic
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
                layout = {"shape": shape, "strides": strides[: kind.ndim], "itemsize": size}
                return borrowed_array(context, builder, kind, data=data, **layout)
            if isinstance(kind, types.Record):
                return builder.inttoptr(next(words), context.get_value_type(kind))
            if kind == types.float64:
                return builder.load(builder.inttoptr(next(words), ir.DoubleType().as_pointer()))
            return context.cast(builder, next(words), types.int64, kind)

        return load(signature.return_type)

    return kind.instance_type(types.int64, kind), generate
