"""What a traced function does with the time: how fast it oscillates, and when it jumps."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.tracing.graph import TIME, Graph, Node, Span
from dynsys.tracing.tape import Op

#: These make nothing sharp of what is smooth.
_POLYNOMIAL = {
    *(Op.GATHER, Op.REPEAT, Op.ADD, Op.SUBTRACT, Op.NEGATIVE, Op.MULTIPLY, Op.WHERE),
    *(Op.SPARSE_PRODUCT, Op.DENSE_PRODUCT, Op.SUM, Op.CUMSUM),
}
#: These jump or bend where their operand, or the difference of the two, passes zero.
_JUMPS = {Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.SIGN}
_BENDS = {Op.MINIMUM, Op.MAXIMUM, Op.ABSOLUTE}
_MODULI = {Op.REMAINDER, Op.FMOD}


class Timing(NamedTuple):
    """As `Block` takes them. With ``may_jump``, the other two may not tell all."""

    frequency: float
    breakpoints: Floats | Callable[[float, float], Floats]
    may_jump: bool


class _Lines(NamedTuple):
    """For each slot, ``offset + slope · t``, which starts over every ``period`` unless that is 0.

    The offset is NaN if it is no constant. The slope is NaN for any other growth with the time.
    """

    slope: Floats
    offset: Floats
    period: Floats


def timing_of(graph: Graph, results: Iterable[Span]) -> Timing:
    """Of these results."""
    timed = [graph.nodes[k] for k in graph.needed_for(results) if TIME in graph.nodes[k].sources]
    if not timed:
        return Timing(0.0, np.zeros(0), may_jump=False)
    reading = _Reading(graph)
    with np.errstate(all="ignore"):
        for node in timed:
            reading.add(node)
    breaks = np.concatenate(reading.breaks, axis=1)
    times, periods = np.unique(breaks, axis=1) if breaks.size else breaks
    breakpoints = partial(_recurring, times, periods) if periods.any() else times
    return Timing(reading.frequency, breakpoints, reading.may_jump)


def _recurring(times: Floats, periods: Floats, start: float, end: float) -> Floats:
    found = [times[periods == 0]]
    for time, period in zip(times[periods > 0], periods[periods > 0], strict=True):
        counts = np.arange(np.floor((start - time) / period), np.ceil((end - time) / period) + 1)
        found.append(time + period * counts)
    return np.concatenate(found)


class _Reading:
    """Goes through the nodes that depend on the time, in order."""

    def __init__(self, graph: Graph) -> None:
        self._nodes = graph.nodes
        self._lines = np.stack(
            [np.zeros(graph.size), graph.constants(np.nan), np.zeros(graph.size)]
        )
        #: The nodes that oscillate, and those with a slope.
        self._waves: set[int] = set()
        self._growing: set[int] = set()
        #: Rows of times, and of the periods with which they recur.
        self.breaks = [np.zeros((2, 0))]
        self.frequency, self.may_jump = 0.0, False

    def add(self, node: Node) -> None:
        if node.sources == {TIME} and not self._waves.isdisjoint(node.parents):
            self._waves.add(node.result.node)
            is_scaled = node.op is Op.DIVIDE and not self._nodes[node.operands[1].node].sources
            self.may_jump |= not (is_scaled or node.op in _POLYNOMIAL)
        if node.op is not Op.CLOCK and self._growing.isdisjoint(node.parents):
            return
        operands = [_Lines(*self._lines[:, span.where]) for span in node.operands]
        lines = _linear(node.op, operands or [_Lines(*self._lines[:, node.slots])])
        if lines is None:
            if not any(each.slope.any() for each in operands) and not node.slots.size:
                return
            lines = _UNKNOWN if node.op in _POLYNOMIAL else self._nonlinear(node, operands)
        if lines is not _STEADY:
            self._growing.add(node.result.node)
            for row, values in zip(self._lines, lines, strict=True):
                row[node.result.where] = values

    def _nonlinear(self, node: Node, operands: list[_Lines]) -> _Lines:
        op, (first, *others) = node.op, operands
        is_by_constants = all(_is_constant(each) for each in others)
        if op in (Op.SIN, Op.COS) and np.isfinite(first.slope).all():
            self.frequency = max(self.frequency, float(np.abs(first.slope).max()))
            self._waves.add(node.result.node)
            return _STEADY
        if op in _JUMPS or op in _BENDS:
            difference = _sum(first, others[0], -1.0) if others else first
            self._break_at(difference, 0.0, difference.period)
            return _STEADY if op in _JUMPS else _UNKNOWN
        if op in (Op.FLOOR, Op.RINT, Op.FLOOR_DIVIDE, *_MODULI) and is_by_constants:
            period = np.abs((others[0].offset if others else 1.0) / first.slope)
            self.may_jump |= bool(first.period.any())
            self._break_at(first, 0.5 if op is Op.RINT else 0.0, period)
            return first._replace(period=period) if op in _MODULI else _STEADY
        if op is Op.INTERP and is_by_constants:
            knots = others[0].offset[: others[0].offset.size // 2]
            self._break_at(first, knots[:, None], first.period)
            return _UNKNOWN
        if node.callee and node.callee.times is not None:
            self._break_at(operands[-1], node.callee.times[1:, None], np.zeros(1))
            self.may_jump |= any(each.slope.any() for each in operands[:-1])
            return _STEADY
        self.may_jump = True
        return _UNKNOWN

    def _break_at(self, lines: _Lines, level: Floats | float, period: Floats) -> None:
        """Note when the lines that move reach a level."""
        times, periods, slopes = np.broadcast_arrays(
            (level - lines.offset) / lines.slope, period, lines.slope
        )
        is_known = np.isfinite(times) & np.isfinite(periods)
        self.may_jump |= bool(slopes[~is_known].any())
        self.breaks.append(np.stack([times[is_known], periods[is_known]]))


_STEADY = _Lines(np.zeros(1), np.full(1, np.nan), np.zeros(1))
_UNKNOWN = _Lines(np.full(1, np.nan), np.full(1, np.nan), np.zeros(1))


def _is_constant(lines: _Lines) -> bool:
    return not lines.slope.any() and bool(np.isfinite(lines.offset).all())


def _linear(op: Op, operands: list[_Lines]) -> _Lines | None:
    """The result of a step that is linear in its operands; None for any other."""
    if op is Op.CLOCK:
        return _Lines(np.ones(1), np.zeros(1), np.zeros(1))
    if op in (Op.GATHER, Op.REPEAT):
        return operands[0]
    if op in (Op.ADD, Op.SUBTRACT):
        return _sum(operands[0], operands[1], 1.0 if op is Op.ADD else -1.0)
    if op is Op.NEGATIVE:
        return _scaled(operands[0], -1.0)
    if op is Op.DIVIDE and _is_constant(operands[1]):
        (slope, offset, period), divisor = operands[0], operands[1].offset
        return _Lines(slope / divisor, offset / divisor, period)
    if op is Op.MULTIPLY:
        for lines, factor in (operands, operands[::-1]):
            if _is_constant(factor):
                return _scaled(lines, factor.offset)
    return None


def _scaled(lines: _Lines, factor: Floats | float) -> _Lines:
    return _Lines(lines.slope * factor, lines.offset * factor, lines.period)


def _sum(first: _Lines, second: _Lines, sign: float) -> _Lines:
    starts_over = (first.period != 0) | (second.period != 0)
    is_mixed = starts_over & (first.slope != 0) & (second.slope != 0)
    slope = np.where(is_mixed, np.nan, first.slope + sign * second.slope)
    return _Lines(
        slope, first.offset + sign * second.offset, np.maximum(first.period, second.period)
    )
