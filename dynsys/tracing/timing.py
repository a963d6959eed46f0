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
#: Where an oscillation makes pulses at unknown times, steps are so many times shorter. Their stages
#: are then under 2% of a period apart.
_FINER_STEPS = 8


class Timing(NamedTuple):
    """As `Block` takes them. With ``may_jump``, the other two may not tell all."""

    frequency: float
    breakpoints: Floats | Callable[[float, float], Floats]
    may_jump: bool
    #: In rad/s, of each sinusoid and each jump that recurs.
    repeats: tuple[float, ...] = ()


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
    frequency = reading.frequency * (_FINER_STEPS if reading.has_pulses else 1)
    repeats = np.unique(np.concatenate([2 * np.pi / periods[periods > 0], *reading.frequencies]))
    may_jump = reading.may_jump or reading.has_pulses
    return Timing(frequency, breakpoints, may_jump, tuple(repeats.tolist()))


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
        self.frequencies: list[Floats] = []
        self.frequency, self.may_jump, self.has_pulses = 0.0, False, False

    def add(self, node: Node) -> None:
        if not self._waves.isdisjoint(node.parents):
            self._add_wave(node)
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

    def _add_wave(self, node: Node) -> None:
        """A node that reads an oscillation. A dither that meets the states smoothly is harmless."""
        op = node.op
        if (op in _JUMPS or op in _BENDS) and self._breaks_at_crossings(node):
            if op in _BENDS:
                self._waves.add(node.result.node)
            return
        self._waves.add(node.result.node)
        is_scaled = op is Op.DIVIDE and not self._nodes[node.operands[1].node].sources
        is_smooth = is_scaled or op in _POLYNOMIAL
        self.has_pulses |= op in _JUMPS or (node.sources == {TIME} and not is_smooth)

    def _breaks_at_crossings(self, node: Node) -> bool:
        """If the operands differ by a sinusoid and a constant, note when that passes zero."""
        wave = self._combined(Op.SUBTRACT if len(node.operands) == 2 else Op.REPEAT, node.operands)
        if wave is None:
            return False
        (amplitude, level, _), phase = wave
        rising = np.arcsin(-level / amplitude)
        slope, offset, rising = np.broadcast_arrays(phase.slope, phase.offset, rising)
        crosses = np.isfinite(rising) & (slope != 0)
        lines = _Lines(slope[crosses], offset[crosses], np.zeros(1))
        for angle in rising[crosses], np.pi - rising[crosses]:
            self._break_at(lines, angle, np.abs(2 * np.pi / lines.slope))
        return True

    def _sinusoid(self, span: Span) -> tuple[_Lines, _Lines] | None:
        """Some slots as a line in the sine of a line in the time, if they are a node's whole."""
        node = self._nodes[span.node]
        if node.sources != {TIME} or span != node.result:
            return None
        if node.op not in (Op.SIN, Op.COS):
            return self._combined(node.op, node.operands)
        phase = _Lines(*self._lines[:, node.operands[0].where])
        if phase.period.any() or not np.isfinite(phase).all():
            return None
        ahead = np.pi / 2 if node.op is Op.COS else 0.0
        return _IDENTITY, phase._replace(offset=phase.offset + ahead)

    def _combined(self, op: Op, operands: tuple[Span, ...]) -> tuple[_Lines, _Lines] | None:
        """The same for a step on one such operand and constants."""
        moving = [span for span in operands if self._nodes[span.node].sources]
        if len(moving) != 1 or (wave := self._sinusoid(moving[0])) is None:
            return None
        own = [
            wave[0] if span in moving else _Lines(*self._lines[:, span.where]) for span in operands
        ]
        lines = _linear(op, own)
        return None if lines is None else (lines, wave[1])

    def _nonlinear(self, node: Node, operands: list[_Lines]) -> _Lines:
        op, (first, *others) = node.op, operands
        is_by_constants = all(_is_constant(each) for each in others)
        if op in (Op.SIN, Op.COS) and np.isfinite(first.slope).all():
            self.frequency = max(self.frequency, float(np.abs(first.slope).max()))
            self.frequencies.append(np.abs(first.slope))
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
_IDENTITY = _Lines(np.ones(1), np.zeros(1), np.zeros(1))
_UNKNOWN = _Lines(np.full(1, np.nan), np.full(1, np.nan), np.zeros(1))


def _is_constant(lines: _Lines) -> bool:
    return not lines.slope.any() and bool(np.isfinite(lines.offset).all())


def _linear(op: Op, operands: list[_Lines]) -> _Lines | None:
    """The result of a step that is linear in its operands; None for any other."""
    if op is Op.CLOCK:
        return _IDENTITY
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
