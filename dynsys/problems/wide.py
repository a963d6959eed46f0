"""The prox of least squares for agents with fewer rows than columns, by Woodbury's identity.

With c = 1 + step · ridge and u = v / c, it is u − Aᵀ (c / step + A Aᵀ)⁻¹ (A u − b).
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from dynsys.arguments import Floats, SparseMatrix
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.routine import Function, Routine, offsets_of
from dynsys.problems.row_kernels import Form, products
from dynsys.problems.rows import as_dense


def wide_prox(
    blocks: Iterable[Floats | SparseMatrix], data: tuple[Any, ...], form: Form, step: Floats
) -> Routine:
    """``data`` is as for the kernels of `row_kernels`."""
    offsets, ridge = data[0], data[3]
    shrink, starts = 1 / (1 + step * ridge), offsets_of(np.diff(offsets) ** 2)
    inverses = np.empty(starts[-1])
    for i, A in enumerate(blocks):
        shifted = as_dense(A @ A.T) + np.eye(A.shape[0]) / (shrink[i] * step[i])
        inverses[starts[i] : starts[i + 1]] = np.linalg.inv(shifted).ravel()
    return Routine(_solver(form), (shrink, starts, inverses, np.zeros(offsets[-1]), *data))


@cache
def _solver(form: Form) -> Function:
    (predict, add), d = products(form), form.width

    @kernel(fastmath=FAST_MATH)
    def prox(given: Any, v: Floats, guess: Floats, out: Floats, start: int, stop: int) -> None:
        (shrink, starts, inverses, errors), data = given[:4], given[4:]
        offsets, targets, z = data[0], data[2], np.empty(1)
        for i in range(start, stop):
            for c in range(d):
                out[np.uint64(i), c] = shrink[i] * v[np.uint64(i), c]
            first, rows = offsets[i], offsets[i + 1] - offsets[i]
            for r in range(first, first + rows):
                predict(data, r, out, i, z)
                errors[r] = z[0] - targets[r]
            for r in range(rows):
                total, row = 0.0, starts[i] + r * rows
                for s in range(rows):
                    total += inverses[np.uint64(row + s)] * errors[np.uint64(first + s)]
                z[0] = total
                add(data, first + r, -1.0, z, out, i)

    return prox
