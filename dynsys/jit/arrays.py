"""Whole-array steps for kernels. numba's own slice assignment is slower to compile and to run."""

import math

import numpy as np
from numba.extending import overload

from dynsys.arguments import Floats
from dynsys.jit.kernels import inner
from dynsys.jit.packing import address_of

#: Floats in a cache line.
LINE = 8


def aligned_zeros(*shape: int) -> Floats:
    """Starting on a cache line's boundary, so that fewer vector loads straddle two lines."""
    size = math.prod(shape)
    return aligned(np.zeros(size + LINE), size).reshape(shape)


def aligned(spare: Floats, size: int) -> Floats:
    """So many entries, from the first such boundary on, of an array with `LINE` more."""
    start = -address_of(spare) // spare.itemsize % LINE
    return spare[start : start + size]


def raveled(array: Floats) -> Floats:
    """``array.ravel()``, for which numba calls into C even if the array is a vector already."""
    return array.ravel()


@overload(raveled, jit_options={"forceinline": True})
def _raveled(array):  # type: ignore[no-untyped-def]
    if array.ndim == 1:
        return lambda array: array
    return lambda array: array.ravel()


@inner
def fill(out: Floats, value: float) -> None:
    """``out[...] = value``."""
    target = raveled(out)
    for k in range(target.size):
        target[k] = value


@inner
def copy_into(out: Floats, source: Floats) -> None:
    """``out[...] = source``."""
    target, values = raveled(out), raveled(source)
    for k in range(values.size):
        target[k] = values[k]


@inner
def add_scaled(out: Floats, weight: float, term: Floats) -> None:
    """``out += weight * term``."""
    target, values = raveled(out), raveled(term)
    if weight != 0.0:
        for k in range(target.size):
            target[k] += weight * values[k]
