"""A_i x − b_i and A_iᵀ v for the iterations, by kernels that suit the shape of a coupling.

Each adds its terms in the order of the general kernel, so ranks that choose differently agree.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel
from dynsys.problems.constraint import Constraint
from dynsys.problems.routine import Function, Routine, owners_of

#: From this share of nonzeros on, the zeros cost less than the indices would.
_DENSE_SHARE = 0.25


class Products(NamedTuple):
    """They take the agents' rows of the coupling as one vector."""

    residual: Routine
    adjoint: Routine


def products_of(coupling: Constraint) -> Products:
    """For diagonal, dense or sparse A_i."""
    spec, d = coupling.spec, coupling.dimension
    matrix, rows = spec.matrix(), int(spec.offsets[1])
    if rows == d and np.array_equal(owners_of(matrix.indptr), matrix.indices):
        data = matrix.diagonal(), spec.b, d
        return Products(Routine(_diagonal_residual, data), Routine(_diagonal_adjoint, data))
    if matrix.nnz < _DENSE_SHARE * len(spec.b) * d:
        return Products(spec.residual(), spec.adjoint())
    blocks = np.zeros((len(spec.b), d))
    np.add.at(blocks, (owners_of(matrix.indptr), matrix.indices % d), matrix.data)
    residual, adjoint = _dense(rows, d)
    return Products(Routine(residual, (blocks, spec.b)), Routine(adjoint, (blocks,)))


@kernel(fastmath={"contract"})
def _diagonal_residual(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
    diagonal, b, d = data
    entries = x.ravel()
    for k in range(np.uint64(start * d), np.uint64(stop * d)):
        out[k] = diagonal[k] * entries[k] - b[k]


@kernel
def _diagonal_adjoint(data: Any, v: Floats, out: Floats, start: int, stop: int) -> None:
    diagonal, _, d = data
    entries = out.ravel()
    for k in range(np.uint64(start * d), np.uint64(stop * d)):
        entries[k] = diagonal[k] * v[k]


@cache
def _dense(rows: int, d: int) -> tuple[Function, Function]:
    @kernel(fastmath={"contract"}, borrows=True)
    def residual(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        A, b = data
        for i in range(start, stop):
            for r in range(rows):
                agent, row = np.uint64(i), np.uint64(i * rows + r)
                total = -b[row]
                for c in range(d):
                    total += A[row, c] * x[agent, c]
                out[row] = total

    @kernel(fastmath={"contract"}, borrows=True)
    def adjoint(data: Any, v: Floats, out: Floats, start: int, stop: int) -> None:
        (A,) = data
        for i in range(start, stop):
            for c in range(d):
                total = 0.0
                for r in range(rows):
                    row = np.uint64(i * rows + r)
                    total += A[row, c] * v[row]
                out[np.uint64(i), c] = total

    return residual, adjoint
