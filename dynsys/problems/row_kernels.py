"""Kernels for costs that sum a loss over rows of data.

Their ``data`` is ``offsets, A, targets, ridge, parameter``. If A is sparse, those are its values,
and its row pointers and columns follow. x holds ``outputs`` runs of ``width`` coefficients.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit import lanes
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.routine import Function

_inline = kernel(fastmath=FAST_MATH, forceinline=True)


class Form(NamedTuple):
    """What a kernel is compiled for."""

    width: int
    is_sparse: bool
    outputs: int = 1


@cache
def products(form: Form) -> tuple[Function, Function]:
    """``predict`` sets z = X_i a_r, and ``add`` does out_i += weight · z a_rᵀ."""
    width, outputs = form.width, form.outputs
    whole, rest = width - width % 8, width % 8 or 1  # columns in chunks of eight, and after them
    d = width * outputs

    @_inline
    def dense_predict(data: Any, r: Any, x: Floats, i: Any, z: Floats) -> None:
        A, row = data[1], r * width
        for k in range(outputs):
            at, total, tail = i * d + k * width, lanes.filled(0.0, 8), lanes.filled(0.0, rest)
            for c in range(0, whole, 8):
                a, b = lanes.load(A, row + c, 8), lanes.load(x, at + c, 8)
                total = lanes.add_product(total, a, b)
            if whole < width:
                last_a, last_b = lanes.load(A, row + whole, rest), lanes.load(x, at + whole, rest)
                tail = lanes.add_product(tail, last_a, last_b)
            z[k] = lanes.summed(total) + lanes.summed(tail)

    @_inline
    def dense_add(data: Any, r: Any, weight: float, z: Floats, out: Floats, i: Any) -> None:
        A, row = data[1], r * width
        for k in range(outputs):
            at, factor = i * d + k * width, weight * z[k]
            for c in range(0, whole, 8):
                old, a = lanes.load(out, at + c, 8), lanes.load(A, row + c, 8)
                lanes.store(out, at + c, lanes.add_scaled(old, factor, a))
            if whole < width:
                last, last_a = lanes.load(out, at + whole, rest), lanes.load(A, row + whole, rest)
                lanes.store(out, at + whole, lanes.add_scaled(last, factor, last_a))

    @_inline
    def sparse_predict(data: Any, r: Any, x: Floats, i: Any, z: Floats) -> None:
        values, starts, columns = data[1], data[5], data[6]
        for k in range(outputs):
            total = 0.0
            for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                total += values[e] * x[np.uint64(i), np.uint64(k * width + columns[e])]
            z[k] = total

    @_inline
    def sparse_add(data: Any, r: Any, weight: float, z: Floats, out: Floats, i: Any) -> None:
        values, starts, columns = data[1], data[5], data[6]
        for k in range(outputs):
            factor = weight * z[k]
            for e in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                out[np.uint64(i), np.uint64(k * width + columns[e])] += factor * values[e]

    return (sparse_predict, sparse_add) if form.is_sparse else (dense_predict, dense_add)


@cache
def _adding_rows(form: Form) -> Function:
    """``add`` for several rows, each with a row of z. Dense ones are summed in registers."""
    add, width, outputs = products(form)[1], form.width, form.outputs
    whole, rest = width - width % 8, width % 8 or 1

    def chunk_of(size: int) -> Function:
        @_inline
        def chunk(
            A: Floats, rows: Ints, c: int, weight: float, z: Any, out: Floats, at: int
        ) -> None:
            total = lanes.filled(0.0, size)
            for j in range(np.uint64(len(rows))):
                total = lanes.add_scaled(total, z[j], lanes.load(A, rows[j] * width + c, size))
            lanes.store(out, at + c, lanes.add_scaled(lanes.load(out, at + c, size), weight, total))

        return chunk

    wide, narrow = chunk_of(8), chunk_of(rest)

    @_inline
    def dense(data: Any, rows: Ints, weight: float, z: Floats, out: Floats, i: int) -> None:
        for k in range(outputs):
            at, slopes = (i * outputs + k) * width, z[:, k]
            for c in range(0, whole, 8):
                wide(data[1], rows, c, weight, slopes, out, at)
            if whole < width:
                narrow(data[1], rows, whole, weight, slopes, out, at)

    @_inline
    def one_by_one(data: Any, rows: Ints, weight: float, z: Floats, out: Floats, i: int) -> None:
        for j in range(len(rows)):
            add(data, rows[j], weight, z[j], out, i)

    return one_by_one if form.is_sparse else dense


@cache
def on_vectors(loss: Function, slope: Function) -> tuple[Function, Function]:
    """A loss of one number as one of a vector z, and a slope that overwrites z."""

    @_inline
    def vector_loss(z: Floats, target: float, parameter: float) -> float:
        return float(loss(z[0], target, parameter))

    @_inline
    def vector_slope(z: Floats, target: float, parameter: float) -> None:
        z[0] = slope(z[0], target, parameter)

    return vector_loss, vector_slope


@cache
def value(loss: Function, form: Form) -> Function:
    """f_i(x_i)."""
    predict, outputs, d = products(form)[0], form.outputs, form.outputs * form.width

    @kernel(fastmath=FAST_MATH)
    def summed(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, targets, ridge, parameter = data[0], data[2], data[3], data[4]
        z = np.empty(outputs)
        for i in range(start, stop):
            total = 0.0
            for c in range(d):
                total += x[np.uint64(i), c] ** 2
            total *= 0.5 * ridge[i]
            for r in range(offsets[i], offsets[i + 1]):
                predict(data, r, x, i, z)
                total += loss(z, targets[np.uint64(r)], parameter)
            out[i] = total

    return summed


@cache
def gradient(slope: Function, form: Form) -> Function:
    """∇f_i(x_i)."""
    (predict, add), outputs, d = products(form), form.outputs, form.outputs * form.width

    @kernel(fastmath=FAST_MATH)
    def summed(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, targets, ridge, parameter = data[0], data[2], data[3], data[4]
        z = np.empty(outputs)
        for i in range(start, stop):
            agent, weight = np.uint64(i), ridge[i]
            for c in range(d):
                out[agent, c] = weight * x[agent, c]
            for r in range(offsets[i], offsets[i + 1]):
                predict(data, r, x, i, z)
                slope(z, targets[r], parameter)
                add(data, r, 1.0, z, out, i)

    return summed


@cache
def batch_gradient(slope: Function, form: Form, remembers: bool) -> Function:
    """The routine of `RowSpec.gradient`."""
    predict, add_rows = products(form)[0], _adding_rows(form)
    outputs, d = form.outputs, form.outputs * form.width
    ahead = 0 if form.is_sparse else form.width  # numbers of the next agent's rows to ask for early

    @kernel(fastmath=FAST_MATH)
    def estimate(
        data: Any,
        chosen: Ints,
        table: Floats,
        mean: Floats,
        x: Floats,
        out: Floats,
        start: int,
        stop: int,
    ) -> None:
        offsets, targets, ridge, parameter = data[0], data[2], data[3], data[4]
        z = np.empty((chosen.shape[1], outputs))
        for i in range(start, stop):
            agent, weight, rows = np.uint64(i), ridge[i], offsets[i + 1] - offsets[i]
            for c in range(d):
                out[agent, c] = weight * x[agent, c] + (mean[agent, c] if remembers else 0.0)
            size = min(rows, chosen.shape[1])
            # In separate loops the rows' reads and exponentials overlap.
            for j in range(size):
                for c in range(0, ahead if i + 1 < stop else 0, 8):
                    lanes.prefetch(data[1], chosen[i + 1, j] * ahead + c)
                predict(data, chosen[i, j], x, i, z[j])
            for j in range(size):
                slope(z[j], targets[chosen[i, j]], parameter)
            if remembers:
                for j in range(size):
                    for k in range(outputs):
                        z[j, k], table[chosen[i, j], k] = z[j, k] - table[chosen[i, j], k], z[j, k]
                add_rows(data, chosen[i, :size], 1.0, z, mean, i)
            add_rows(data, chosen[i, :size], rows / max(size, 1), z, out, i)

    return estimate


@cache
def dense_gradient(slope: Function, d: int) -> Function:
    """`gradient` for dense rows and a loss of one number, which is the common case."""

    @kernel(fastmath=FAST_MATH, borrows=True)
    def gradient(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, A, b, ridge, parameter = data
        one, four = np.uint64(1), np.uint64(4)
        for i in range(np.uint64(start), np.uint64(stop)):
            for c in range(d):
                out[i, c] = ridge[i] * x[i, c]
            first, end = np.uint64(offsets[i]), np.uint64(offsets[i + one])
            while d > 8 and first + four <= end:  # four long rows share each pass over x and out
                p, q, r, s = first, first + one, first + one + one, first + four - one
                zp = zq = zr = zs = 0.0
                for c in range(d):
                    zp, zq = zp + A[p, c] * x[i, c], zq + A[q, c] * x[i, c]
                    zr, zs = zr + A[r, c] * x[i, c], zs + A[s, c] * x[i, c]
                zp, zq = slope(zp, b[p], parameter), slope(zq, b[q], parameter)
                zr, zs = slope(zr, b[r], parameter), slope(zs, b[s], parameter)
                for c in range(d):
                    out[i, c] += zp * A[p, c] + zq * A[q, c] + zr * A[r, c] + zs * A[s, c]
                first += four
            for row in range(first, end):
                z = 0.0
                for c in range(d):
                    z += A[row, c] * x[i, c]
                z = slope(z, b[row], parameter)
                for c in range(d):
                    out[i, c] += z * A[row, c]

    return gradient


@cache
def dense_value(loss: Function, d: int) -> Function:
    """`value` for the same case."""

    @kernel(fastmath=FAST_MATH, borrows=True)
    def value(data: Any, x: Floats, out: Floats, start: int, stop: int) -> None:
        offsets, A, b, ridge, parameter = data
        for i in range(start, stop):
            agent, total = np.uint64(i), 0.0
            for c in range(d):
                total += x[agent, c] * x[agent, c]
            total *= 0.5 * ridge[i]
            for row in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                z = 0.0
                for c in range(d):
                    z += A[row, c] * x[agent, c]
                total += loss(z, b[row], parameter)
            out[i] = total

    return value
