"""A few consecutive floats held in vector registers.

numba keeps a short row in memory and loops over it. With these operations, and a width that is
a constant of the kernel, a row is loaded, updated and stored by single instructions. Offsets
count elements from the start of a C-ordered array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from dynsys.jit.internals import array_data, declare_function, intrinsic


def lane_width(columns: int) -> int:
    """The width in which to sweep a row; the last chunk overlaps the one before it."""
    return columns if columns <= 16 else 16


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: Any) -> Any:
    data = array_data(context, builder, kind, array)
    return builder.bitcast(builder.gep(data, [offset]), lanes.as_pointer())


def _repeat(builder: Any, value: Any, lanes: Any) -> Any:
    first = builder.insert_element(lanes(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _load(typing: Any, array: Any, offset: Any, width: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = context.get_value_type(signature.return_type)
        pointer = _pointer(context, builder, array, values[0], values[1], lanes)
        return builder.load(pointer, align=8, typ=lanes)

    return _Lanes(width.literal_value)(array, types.intp, width), generate


def _store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], pointer, align=8)

    return types.none(array, types.intp, lanes), generate


def _filled(typing: Any, value: Any, width: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0], context.get_value_type(signature.return_type))

    return _Lanes(width.literal_value)(types.float64, width), generate


def _minus(typing: Any, first: Any, second: Any) -> Any:
    return first(first, second), lambda context, builder, signature, values: builder.fsub(*values)


def _multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    lanes = total.type
    name, kind = f"llvm.fmuladd.v{lanes.count}f64", ir.FunctionType(lanes, [lanes] * 3)
    return builder.call(declare_function(builder.module, kind, name), [first, second, total])


def _add_scaled(typing: Any, total: Any, factor: Any, term: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factor = _repeat(builder, values[1], values[0].type)
        return _multiply_add(builder, factor, values[2], values[0])

    return total(total, types.float64, term), generate


def _add_product(typing: Any, total: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _multiply_add(builder, values[1], values[2], values[0])

    return total(total, first, second), generate


def _summed(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(lanes.width)]
        while len(parts) > 1:  # pairwise, so that few additions wait for another
            parts.append(builder.fadd(parts.pop(0), parts.pop(0)))
        return parts[0]

    return types.float64(lanes), generate


def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, word = ir.IntType(8), ir.IntType(32)
        pointer = _pointer(context, builder, array, values[0], values[1], byte)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = declare_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])  # to read, near, as data

    return types.none(array, types.intp), generate


#: ``load(array, offset, width)``
load = intrinsic(_load, prefer_literal=True)
#: ``store(array, offset, lanes)``
store = intrinsic(_store)
#: ``filled(value, width)``
filled = intrinsic(_filled, prefer_literal=True)
#: ``minus(first, second)``
minus = intrinsic(_minus)
#: ``add_scaled(total, factor, term)`` is total + factor · term, for a number ``factor``.
add_scaled = intrinsic(_add_scaled)
#: ``add_product(total, first, second)`` is total + first · second, lane by lane.
add_product = intrinsic(_add_product)
#: ``summed(lanes)``
summed = intrinsic(_summed)
#: ``prefetch(array, offset)`` starts to bring an element into the cache.
prefetch = intrinsic(_prefetch)
