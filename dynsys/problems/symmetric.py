"""Products with large symmetric matrices, of which only the upper half is stored.

M = U + Uᵀ, with U its upper triangle and half its diagonal. U is kept in tiles of 4 × 8, in the
order in which they are read. A tile that would pass an edge is moved back inside, and holds zeros
where it overlaps another.
"""

from functools import cache
from typing import Any

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.arrays import aligned_zeros
from dynsys.jit.kernels import kernel
from dynsys.jit.lanes import add_product, add_scaled, filled, load, prefetch, store, summed
from dynsys.problems.routine import Function

#: From this dimension on, reading the matrices takes longer than the arithmetic.
MIN_TILED_DIMENSION = 48
_PREFETCH_DISTANCE = 1024  # numbers; asking for memory past the end does no harm


def tiled(matrices: Floats) -> Floats:
    """The tiles of each agent's matrix, with the shape (agents, tiles, 4, 8)."""
    agents, d = matrices.shape[:2]
    corners = [(row, c) for row in range(0, d, 4) for c in range(row - row % 8, d, 8)]
    top, left = np.array(corners).T[:, :, None, None]
    rows = np.minimum(top, d - 4) + np.arange(4)[:, None]
    columns = np.minimum(left, d - 8) + np.arange(8)
    shares = np.where((rows >= top) & (columns >= left), np.heaviside(columns - rows, 0.5), 0.0)
    tiles, places = aligned_zeros(agents, *shares.shape), rows * d + columns
    for matrix, own in zip(matrices, tiles, strict=True):
        np.multiply(matrix.take(places), shares, out=own)
    return tiles


@cache
def affine(d: int) -> Function:
    """out_i = M_i x_i + c_i, from the `tiled` M_i."""

    @kernel(fastmath={"contract"}, borrows=True)
    def product(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        tiles, shift = data
        at = start * tiles.shape[1] * 32
        for i in range(start, stop):
            for c in range(d):
                out[i, c] = shift[i, c]
            for row in range(0, d, 4):
                top = min(row, d - 4)
                x0, x1, x2, x3 = x[i, top], x[i, top + 1], x[i, top + 2], x[i, top + 3]
                sum0 = sum1 = sum2 = sum3 = filled(0.0, 8)
                for c in range(row - row % 8, d, 8):
                    left = i * d + min(c, d - 8)
                    u0, u1 = load(tiles, at, 8), load(tiles, at + 8, 8)
                    u2, u3 = load(tiles, at + 16, 8), load(tiles, at + 24, 8)
                    v = load(x, left, 8)
                    sum0, sum1 = add_product(sum0, u0, v), add_product(sum1, u1, v)
                    sum2, sum3 = add_product(sum2, u2, v), add_product(sum3, u3, v)
                    mirrored = add_scaled(add_scaled(load(out, left, 8), x0, u0), x1, u1)
                    store(out, left, add_scaled(add_scaled(mirrored, x2, u2), x3, u3))
                    for line in range(0, 32, 8):
                        prefetch(tiles, at + _PREFETCH_DISTANCE + line)
                    at += 32
                out[i, top] += summed(sum0)
                out[i, top + 1] += summed(sum1)
                out[i, top + 2] += summed(sum2)
                out[i, top + 3] += summed(sum3)

    return product
