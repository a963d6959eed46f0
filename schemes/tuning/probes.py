"""Costs, to be minimized, from repeated probes of a plant."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from schemes.experiments.bench import Bench
from schemes.tuning.request import Request

_NOISE_READINGS = 64
_DRIFT_WINDOW = 16  # probes; on a drifting plant, every comparison starts within so many
_ASYMMETRY = np.array([[0.5, -1, 0, 1, -0.5], [1, -4, 6, -4, 1]])


class Axes(NamedTuple):
    """Directions in θ: axis k is ``lengths[k]`` times column k of a basis, or of the identity."""

    lengths: Floats
    basis: Floats | None = None

    def combined(self, weights: Floats) -> Floats:
        """The sum of the axes with these weights."""
        scaled = self.lengths * weights
        return scaled if self.basis is None else self.basis @ scaled

    def axis(self, k: int) -> Floats:
        """One of them."""
        return self.combined(np.eye(1, self.lengths.size, k)[0])

    def spread(self, sizes: Floats, power: int = 1) -> Floats:
        """Sizes along the basis as sizes of the parameters; with ``power=2``, variances."""
        return sizes if self.basis is None else np.abs(self.basis) ** power @ sizes

    @property
    def peaks(self) -> Floats:
        """How far each parameter moves if all axes add up."""
        return self.spread(self.lengths)


class Probes:
    """A plant about an operating point, with one cost, or in a game one for each agent.

    Attributes
    ----------
    owners : ndarray
        For each parameter, the cost that it should lower.
    noise : ndarray
        For each parameter, the deviation of one probe of that cost.
    drift : float
        The most that a cost has changed from one probe to the next, at a constant input.
    repeats : int
        How many probes are averaged.
    """

    def __init__(self, bench: Bench, request: Request) -> None:
        self.bench, self.request, self.repeats = bench, request, 1
        size = request.start.size
        self.owners = np.arange(size) // (size // request.agents if request.is_game else size)
        self.noise, self.drift, self._rewinds = np.zeros(size), 0.0, True
        first = bench.readings(request.start, 3)
        if first.shape[1] != request.agents:
            raise InputError(
                f"The plant gives {first.shape[1]} measurements, but the network has "
                f"{request.agents} agents{' (None is one agent)' * (request.network is None)}. "
                "Each agent needs one."
            )
        #: Whether the plant gives a new value at each call, even at one time.
        self.is_random = bool((first != bench.readings(request.start, 3)).any())
        #: Whether the measurements may change at a constant input.
        self.varies = self.is_random or bench.timing.reads_time or bool(bench.timing.longest_hold)
        if self.varies:
            self.measure_noise(request.start)

    def costs_of(self, z: Floats) -> Floats:
        """From rows of measurements to rows of costs."""
        return self.request.sign * (z if self.request.is_game else z.sum(axis=1, keepdims=True))

    def measure_noise(self, point: Floats) -> None:
        """Estimate noise and drift from probes in a row. Noise lets the plant's clock run on."""
        costs = self.costs_of(self.bench.readings(point, _NOISE_READINGS))
        # Second differences leave a smooth drift out, and have six times the variance of the noise.
        noise = np.diff(costs, 2, axis=0).std(axis=0) / np.sqrt(6)
        smooth = noise < 0.05 * np.abs(np.diff(costs, axis=0)).mean(axis=0)
        noise[smooth | (noise < 1e-12 * np.abs(costs).max(axis=0))] = 0.0
        slope = np.polyfit(np.arange(_NOISE_READINGS), costs - costs[0], 1)[0]
        chance = noise * np.sqrt(12 / _NOISE_READINGS**3)
        self.noise = noise[self.owners]
        self.drift = float(np.abs(slope[np.abs(slope) > 4 * chance]).max(initial=self.drift))
        self.bench.ledger.running |= bool(noise.any())

    def at(self, point: Floats, move: Floats) -> "Probes":
        """The probes about another operating point, with a step of a typical size from there."""
        moved = copy(self)
        moved.bench = self.bench.at(point, self.request.inward(point, move))
        if self.varies:
            moved.measure_noise(point)
        return moved

    @property
    def error(self) -> Floats:
        """For each parameter, the deviation of a mean of `repeats` probes."""
        return np.asarray(self.noise / np.sqrt(self.repeats))

    @property
    def tolerance(self) -> float:
        """By how much two costs from different calls may differ by noise and drift alone."""
        window = _DRIFT_WINDOW + 8 * self.repeats if self.bench.ledger.running else 4
        return float(4 * self.error.max() + window * self.drift)

    def values(self, points: Sequence[Floats]) -> Floats:
        """A row of mean costs for each point."""
        request, bench = self.request, self.bench

        def means(order: Sequence[Floats], count: int) -> Floats:
            inputs = (point.clip(request.lower, request.upper) for point in order)
            return self.costs_of(np.array([bench.readings(u, count).mean(axis=0) for u in inputs]))

        if not bench.ledger.running or (self.repeats == 1 and not self.drift and self._rewinds):
            return means(points, self.repeats)
        if self.drift and self._rewinds:
            bench.ledger.rewind(_DRIFT_WINDOW * bench.hold)
        # Forth and back, every point is probed at the same mean time.
        count = (self.repeats + 1) // 2
        return (means(points, count) + means(points[::-1], count)[::-1]) / 2

    @contextmanager
    def in_sequence(self) -> Iterator[None]:
        """Within this, every experiment on a drifting plant begins as the last one ends."""
        ledger, running = self.bench.ledger, self.bench.ledger.running
        ledger.rewind(_DRIFT_WINDOW * self.bench.hold)
        ledger.running, self._rewinds = True, False
        try:
            yield
        finally:
            ledger.running, self._rewinds = running, True

    def cost(self, point: Floats) -> float:
        """The sum of the costs at a point."""
        return float(self.values([point]).sum())

    def differences(self, point: Floats, axes: Axes) -> tuple[Floats, Floats]:
        """(J₊ − J₋)/2 and J₊ + J₋ − 2 J₀ over each axis, of the cost that it should lower."""
        sides = np.zeros((2, point.size))
        shared = [] if self.bench.ledger.running else [*self.values([point])]
        for k in np.flatnonzero(axes.lengths).tolist():
            step = axes.axis(k)
            points = [point + step, point - step, *([] if shared else [point])]
            ahead, behind, middle = (
                costs[self.owners[k]] for costs in (*self.values(points), *shared)
            )
            sides[:, k] = ahead - middle, behind - middle
        return (sides[0] - sides[1]) / 2, sides.sum(axis=0)

    def asymmetry(self, point: Floats, axes: Axes) -> tuple[Floats, Floats]:
        """How the two `differences` over whole axes exceed those that half of them foretell."""
        found = np.zeros((2, point.size))
        for k in np.flatnonzero(axes.lengths).tolist():
            points = list(point + np.outer([1, 0.5, 0, -0.5, -1], axes.axis(k)))
            costs = self.values(points)[:, self.owners[k]]
            found[:, k] = _ASYMMETRY @ (costs - costs[2])
        chance = np.outer(np.linalg.norm(_ASYMMETRY, axis=1), 2.5 * self.error)
        first, second = np.sign(found) * (np.abs(found) - chance).clip(0)
        return first, second

    def inside(self, point: Floats, margin: Floats) -> Floats:
        """The nearest point that has this much room to the bounds."""
        margin = np.minimum(margin, (self.request.upper - self.request.lower) / 2)
        return np.clip(point, self.request.lower + margin, self.request.upper - margin)
