"""A loop's whole state at one phase of its period, as a vector: states, held values and history."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from dynsys.analysis.runs import Snapshot, moving_entries, values_at
from dynsys.arguments import Floats, Mask
from dynsys.evaluation.clock import Clock
from dynsys.evaluation.history import Pieces
from dynsys.evaluation.plan import Plan
from dynsys.simulation.discontinuities import Discontinuities

#: Of the history's pieces: the highest that a run holds. Its nodes are Gauss's, which lie inside
#: the pieces, so that a signal may jump at an edge.
_DEGREE = 7
#: Times that differ by less than this share of a period, or of the longest delay, are one.
_SAME_TIME = 1e-9
_EARLIER_DELAYS = 4  # through which a block's jumps are followed into the history
_MOST_HALVINGS = 6  # of a piece; a kink that no block declares would go on for ever


@cache
def _interpolation() -> tuple[Floats, Floats, Floats]:
    """Nodes on [0, 1]; from values there to coefficients, and to the two highest of Legendre's."""
    nodes = legendre.leggauss(_DEGREE + 1)[0]
    highest = np.linalg.inv(legendre.legvander(nodes, _DEGREE))[-2:]
    shares = (nodes + 1) / 2
    return shares, np.linalg.inv(np.vander(shares, increasing=True)), highest


class Section:
    """``template`` gives the time, and the entries that are no unknowns.

    ``places`` has the place in the plan's memory of each entry of the vector.
    """

    def __init__(self, plan: Plan, template: Snapshot, longest_piece: float) -> None:
        self._plan, self._template = plan, template
        self._moving = np.flatnonzero(moving_entries(plan))
        # A block that is due computes its held values anew.
        waiting = [part for part in plan.sampled if not _is_due(part.block.period, template.t)]
        self._held = [
            part.names[key]
            for part in waiting
            for key in part.block.outputs
            if key != "next_messages"
        ]
        self._columns = template.past(plan)[0]
        self._edges: Floats = np.zeros(1)
        if template.memory and self._columns.size:
            self._edges = _edges(plan, template.t, template.memory.longest, longest_piece)
        self._shortest = np.diff(self._edges).max(initial=0.0) / 2**_MOST_HALVINGS
        self._lay_out()

    def _lay_out(self) -> None:
        shares = _interpolation()[0]
        self._times = (self._edges[:-1, None] + np.diff(self._edges)[:, None] * shares).ravel()
        present = np.append(self._moving, self._plan.places(self._held))
        self._history = slice(present.size, None)
        self.places = np.append(present, np.tile(self._columns, self._times.size))

    def vector(self, snapshot: Snapshot) -> Floats:
        """The unknowns of a snapshot."""
        held = [snapshot.memory.held[key] for key in self._held if snapshot.memory]
        past = values_at(snapshot.past(self._plan)[1], self._times).ravel()
        return np.concatenate([snapshot.x[self._moving], *held, past])

    def snapshot(self, z: Floats) -> Snapshot:
        """The reverse."""
        t, x, memory = self._template
        x = x.copy()
        x[self._moving] = z[: self._moving.size]
        if memory is None or not self._plan.has_memory:
            return Snapshot(t, x, None)
        held, first = {}, self._moving.size
        for key in self._held:
            held[key] = z[first : first + memory.held[key].size]
            first += held[key].size
        memory = replace(memory, held=held)
        if self._columns.size:
            values = self._by_piece(z)
            # Without its first value, a constant stays exact.
            coefficients = _interpolation()[1] @ (values - values[:, :1])
            coefficients[:, 0] += values[:, 0]
            memory = replace(memory, pieces=Pieces(self._edges, coefficients))
        return Snapshot(t, x, memory)

    def state_part(self, values: Floats) -> Floats:
        """The values of the vector's entries that are states, laid out as the flat state."""
        state = np.zeros(self._plan.size)
        state[self._moving] = values[: self._moving.size]
        return state

    def _by_piece(self, z: Floats) -> Floats:
        return z[self._history].reshape(self._edges.size - 1, _DEGREE + 1, self._columns.size)

    def rough_pieces(self, scaled: Floats, tolerance: float) -> Mask:
        """Those that do not resolve a vector, which is in units of the sizes."""
        tails = np.abs(_interpolation()[2] @ self._by_piece(scaled))
        return np.asarray(tails.max(axis=(1, 2), initial=0.0) > tolerance)

    def halve(self, pieces: Mask) -> bool:
        """Make these pieces finer; false if none can be."""
        pieces = pieces & (np.diff(self._edges) > 1.5 * self._shortest)
        middles = (self._edges[:-1] + self._edges[1:])[pieces] / 2
        self._edges = np.union1d(self._edges, middles)
        self._lay_out()
        return bool(pieces.any())


def _is_due(period: float | None, t: float) -> bool:
    return bool(period and abs(t / period - round(t / period)) < _SAME_TIME)


def _edges(plan: Plan, t: float, delay: float, longest_piece: float) -> Floats:
    """Of the pieces before a time, which count from that time. Every known jump is one."""
    start = t - delay
    clock = Clock(epoch=start, age=start, final=np.inf, earliest=-np.inf, latest=np.inf)
    jumps = Discontinuities(plan, clock, -_EARLIER_DELAYS * delay, delay).between(0.0, delay)
    close = _SAME_TIME * (delay + abs(t))
    jumps = jumps[(np.diff(jumps, prepend=0.0) > close) & (delay - jumps > close)]
    marks = np.concatenate([[0.0], jumps, [delay]]) - delay
    parts = [
        np.linspace(first, last, max(math.ceil((last - first) / longest_piece), 1), endpoint=False)
        for first, last in itertools.pairwise(marks)
    ]
    return np.concatenate([*parts, [0.0]])
