"""Linear interpolation on a grid of any dimension, whose values lie in one flat array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel


class Grid(NamedTuple):
    """The knots of each axis, as kernels read them."""

    knots: Floats  # a row for each axis, padded
    sizes: Ints
    strides: Ints


def grid_of(axes: Sequence[Floats]) -> Grid:
    """The last axis varies fastest."""
    sizes = np.array([axis.size for axis in axes], np.int64)
    knots = np.array([np.pad(axis, (0, sizes.max() - axis.size), mode="edge") for axis in axes])
    return Grid(knots, sizes, np.append(np.cumprod(sizes[:0:-1])[::-1], 1).astype(np.int64))


@kernel(borrows=True)
def locate(grid: Grid, context: Floats, place: Floats) -> bool:
    """Whether a context lies on the grid. If so, ``place`` gets it in units of knots."""
    knots, sizes, _ = grid
    for axis in range(sizes.size):
        value = context[axis]
        if not knots[axis, 0] <= value <= knots[axis, sizes[axis] - 1]:
            return False
        cell = 0
        while knots[axis, cell + 1] < value:
            cell += 1
        width = knots[axis, cell + 1] - knots[axis, cell]
        place[axis] = cell + (value - knots[axis, cell]) / width
    return True


@kernel(inline="always")
def corner(grid: Grid, place: Floats, number: int) -> tuple[int, float]:
    """The flat index and the weight φ of one of the 2^dimension knots about a place."""
    index, weight = 0, 1.0
    for axis in range(grid.sizes.size):
        cell = min(int(place[axis]), grid.sizes[axis] - 2)
        share = place[axis] - cell
        if (number >> axis) & 1:
            cell += 1
        else:
            share = 1.0 - share
        index += cell * grid.strides[axis]
        weight *= share
    return index, weight


@kernel(borrows=True)
def interpolate(grid: Grid, place: Floats, values: Floats) -> float:
    """Σ φ_k values_k."""
    total = 0.0
    for number in range(1 << grid.sizes.size):
        index, weight = corner(grid, place, number)
        total += weight * values[index]
    return total
