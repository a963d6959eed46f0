"""The past of the signals that a run reads late, as polynomials over consecutive intervals."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import types

from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.evaluation.capacity import physical_memory
from dynsys.evaluation.clock import Clock
from dynsys.evaluation.operations import Operation, delay_of, source_of
from dynsys.evaluation.plan import Plan
from dynsys.jit.calls import Call, Packed, unpack
from dynsys.jit.kernels import FAST_MATH, inner, kernel

DEGREE = 4  # that of the default integrators' dense output
_NUDGE = 1e-13  # relative to the time; it decides on which side of a jump a look-up falls
#: The edges of the intervals, the coefficients, and how many intervals are in use.
BUFFER = types.Tuple((types.float64[::1], types.float64[:, :, ::1], types.int64[::1]))


class Pieces(NamedTuple):
    """Column c on interval k is Σ_p coefficients[k, p, c] s^p, where s runs from 0 to 1."""

    edges: Floats
    coefficients: Floats


class Past(NamedTuple):
    """What is known of the time before a run. The columns of the other signals are zero."""

    sources: tuple[str, ...]
    pieces: Pieces


class History:
    """A buffer that grows to hold the longest delay. Kernels reach it through ``handle``."""

    def __init__(self, plan: Plan, degree: int = DEGREE) -> None:
        self.columns: dict[str, slice] = {}
        self.width = 0
        for source in plan.look_ups:
            size = plan.slices[source].stop - plan.slices[source].start
            self.columns[source] = slice(self.width, self.width + size)
            self.width += size
        look_ups = [op for operations in plan.look_ups.values() for op in operations]
        self.longest = max((delay_of(op).seconds.max() for op in look_ups), default=0.0)
        #: The distinct delays, or as many of them as are worth following one by one.
        self.delays = np.unique(
            np.concatenate([[0.0], *(delay_of(op).seconds for op in look_ups)])
        )[1:17]
        #: For each column, the least delay with which a continuous block reads it.
        self.shortest = np.full(self.width, np.inf)
        for operation in look_ups:
            _, columns, seconds = self._late_entries(operation)
            if not operation.part.block.period:
                np.minimum.at(self.shortest, columns, seconds)
        self.degree = degree
        self.handle = np.zeros(1, np.int64)
        self._count = np.zeros(1, np.int64)
        self.load(constant_pieces(np.zeros(self.width), 0.0))

    def load(self, pieces: Pieces, spare: int = 0) -> None:
        """Hold these pieces, with room for some more."""
        count, powers, _ = pieces.coefficients.shape
        self._edges = np.zeros(count + spare + 1)
        self._coefficients = np.zeros((count + spare, self.degree + 1, self.width))
        self._edges[: count + 1] = pieces.edges
        self._coefficients[:count, :powers] = pieces.coefficients
        self._count[0] = count
        self._packed = Packed((self._edges, self._coefficients, self._count))
        self.handle[0] = self._packed.address

    def set_constant(self, source: str, value: Floats) -> None:
        """Give a signal one value throughout the pieces held."""
        self._coefficients[:, 0, self.columns[source]] = value.ravel()

    def recent(self, t: float) -> Pieces:
        """A copy of the pieces from the longest delay before ``t`` to ``t``."""
        if not self.width:
            return constant_pieces(np.zeros(0), t)
        edges = self._edges[: self._count[0] + 1]
        oldest = t - self.longest - 10 * _NUDGE * (abs(t) + self.longest)
        first = max(int(np.searchsorted(edges, oldest)) - 1, 0)
        last = int(np.clip(np.searchsorted(edges, t), first + 1, edges.size - 1))
        edges, coefficients = edges[first : last + 1].copy(), self._coefficients[first:last].copy()
        share = (t - edges[-2]) / (edges[-1] - edges[-2])  # below 1 if an event cut a step short
        coefficients[-1] *= share ** np.arange(self.degree + 1)[:, None]
        edges[-1] = t
        return Pieces(edges, coefficients)

    def jumps(self) -> Floats:
        """The times at which a signal held here, or its slope, jumps."""
        count = self._count[0]
        lengths, coefficients = (
            np.diff(self._edges[: count + 1])[:, None],
            self._coefficients[:count],
        )
        before, after = coefficients[:-1], coefficients[1:]
        slopes = np.arange(self.degree + 1) @ before / lengths[:-1] - after[:, 1] / lengths[1:]
        change = np.abs(before.sum(axis=1) - after[:, 0]) + np.abs(slopes) * np.minimum(
            lengths[:-1], lengths[1:]
        )
        size = np.abs(coefficients[:, 0]).max(axis=0)
        return self._edges[1:count].compress((change > 1e-5 * size).any(axis=1))

    def make_room(self, t: float, spare: int) -> None:
        """Drop the pieces that no delay reaches any more, and grow if little is gained."""
        pieces = self.recent(t)
        self.require_memory(len(pieces.coefficients))
        self.load(pieces, len(pieces.coefficients) + spare)

    def require_memory(self, pieces: float) -> None:
        """Refuse a history that cannot be held; it needs as much again to grow, and a copy."""
        needed = 3 * 8 * pieces * ((self.degree + 1) * self.width + 1)
        if needed > physical_memory():
            raise InputError(
                f"The history of this run is too large for memory: {self.width:,} delayed values "
                f"over {self.longest:g} s, in about {pieces:,.0f} steps, need {needed / 1e9:,.0f} "
                f"GB of the {physical_memory() / 1e9:,.0f} GB here. Shorten the delay, delay "
                "fewer signals, or allow longer steps."
            )

    def look_up(self, operation: Operation, clock: Clock, out: Floats) -> Call:
        """The call that fills the late entries of ``out``. Equal delays share one search."""
        targets, columns, seconds = self._late_entries(operation)
        order = np.argsort(seconds, kind="stable")
        delays, starts = np.unique(seconds[order], return_index=True)
        entries = (np.append(starts, order.size), targets[order], columns[order])
        unsigned = tuple(array.astype(np.uint64) for array in entries)
        cursors = np.zeros(delays.size, np.int64)
        return Call(_look_up, (clock, self.handle, delays, unsigned, cursors, out))

    def _late_entries(self, operation: Operation) -> tuple[Ints, Ints, Floats]:
        """Their places in the delayed signal, their columns here, and their delays."""
        delay = delay_of(operation)
        targets = np.flatnonzero(delay.seconds)
        columns = self.columns[source_of(operation)].start + delay.entries[targets]
        return targets, columns, delay.seconds[targets]


def constant_pieces(values: Floats, t: float) -> Pieces:
    """A past that is constant up to ``t``; the first piece also holds before its interval."""
    return Pieces(np.array([t - max(1.0, abs(t)), t]), values.reshape(1, 1, -1))


@cache
def interpolation(degree: int) -> tuple[Floats, Floats]:
    """Chebyshev–Lobatto nodes on [0, 1], and the matrix from values there to coefficients.

    One more node comes last, at which to check the fit.
    """
    nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    check = (nodes[degree // 2] + nodes[degree // 2 + 1]) / 2
    return np.append(nodes, check), np.linalg.inv(np.vander(nodes, increasing=True))


def fitted_pieces(
    function: Callable[[float], Floats],
    start: float,
    end: float,
    degree: int,
    rtol: float,
    rounding: float,
) -> Pieces:
    """A function of time as pieces, halved until they meet the tolerance.

    The function's own time is off by up to ``rounding``.
    """
    nodes, fit = interpolation(degree)
    edges, ends, pieces = [start], np.linspace(end, start, 512, endpoint=False).tolist(), []
    size = np.abs([function(t) for t in ends]).max(axis=0)
    while ends:
        length = ends[-1] - edges[-1]
        values = np.array([function(edges[-1] + length * node) for node in nodes])
        coefficients = fit @ values[:-1]
        error = np.abs(np.polynomial.polynomial.polyval(nodes[-1], coefficients) - values[-1])
        allowed = rtol * np.maximum(size, np.abs(values).max(axis=0))
        allowed += rounding * np.ptp(values, axis=0) / length
        if (error > allowed).any() and length > 1e-10 * max(abs(start), abs(end)):
            ends.append(edges[-1] + length / 2)
        else:
            edges.append(ends.pop())
            pieces.append(coefficients)
        if len(pieces) > 20_000:
            raise InputError(
                f"The history is too rough to interpolate near t = {edges[-1]:g}. It must be a "
                "function of the time alone, with few jumps."
            )
    return Pieces(np.array(edges), np.array(pieces))


@inner
def piece_at(edges: Floats, count: int, t: float, guess: int) -> int:
    """The interval that holds ``t``, or the nearest; the search walks from ``guess``."""
    k = min(guess, count - 1)
    while k + 1 < count and edges[k + 1] <= t:
        k += 1
    while k > 0 and edges[k] > t:
        k -= 1
    return k


@kernel(fastmath=FAST_MATH, forceinline=True)
def polynomial_at(coefficients: Floats, column: int, s: float) -> float:
    """Σ_p coefficients[p, column] s^p."""
    value = 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        value = value * s + coefficients[np.uint64(power), column]
    return value


@kernel(fastmath={"contract"})
def _look_up(
    clock: Clock,
    handle: Ints,
    delays: Floats,
    entries: tuple[Ints, Ints, Ints],
    cursors: Ints,
    out: Floats,
) -> None:
    """Beyond the newest piece, as for a delay shorter than the step, this extrapolates."""
    edges, coefficients, count = unpack(handle[0], BUFFER)
    starts, targets, columns = entries
    t = clock.elapsed
    inward = -1.0 if clock.latest - t < t - clock.earliest else 1.0
    slack = clock.slack if min(clock.latest - t, t - clock.earliest) <= clock.slack else 0.0
    for group in range(delays.size):
        when = t - delays[group]
        nudge = inward * (_NUDGE * (abs(t) + delays[group]) + slack)
        k = piece_at(edges, count[0], when + nudge, cursors[group])
        cursors[group] = k
        piece, s = coefficients[k], max((when - edges[k]) / (edges[k + 1] - edges[k]), 0.0)
        for entry in range(starts[group], starts[group + 1]):
            out[targets[entry]] = polynomial_at(piece, columns[entry], s)


@kernel
def copy_entries(source: Floats, entries: Ints, targets: Ints, out: Floats) -> None:
    """``out[targets] = source[entries]``."""
    for k in range(targets.size):
        out[targets[k]] = source[entries[k]]
