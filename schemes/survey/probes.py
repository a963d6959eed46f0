"""Costs, to be minimized, from repeated probes of a plant."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.bench import Bench
from schemes.survey.request import Request

TINY = 1e-300  # added to a divisor that may be zero
#: The variance of J₊ − 2 J₀ + J₋, over that of one probe: 1 + 4 + 1.
SECOND_DIFFERENCE_VARIANCE = 6
#: Standard deviations: those that noise may have added to a measured error, and those beyond which
#: a change is certainly real.
NOISE_DEVIATIONS = 2.5
CERTAIN_DEVIATIONS = 4
MORE_REPEATS = 4  # the factor on `Probes.repeats` that halves the noise

_NOISE_READINGS = 64  # which give the deviation to about a tenth
_SMOOTH_SHARE = 0.05  # second differences below this share of the first are a drift's, not noise
_ROUNDING = 1e-12  # of a cost
_DRIFT_WINDOW = 16  # probes; on a drifting plant, every comparison starts within so many

#: Five points along an axis, and the weights that give their third and fourth differences.
_STENCIL = [1, 0.5, 0, -0.5, -1]
_ASYMMETRY = np.array([[0.5, -1, 0, 1, -0.5], [1, -4, 6, -4, 1]])


class Differences(NamedTuple):
    """Central differences of a cost, with an entry for each axis."""

    first: Floats  # (J₊ − J₋)/2
    second: Floats  # J₊ − 2 J₀ + J₋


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

    def matrix(self) -> Floats:
        """All of them, as columns."""
        return np.column_stack([self.axis(k) for k in range(self.lengths.size)])

    def spread(self, sizes: Floats, power: int = 1) -> Floats:
        """Sizes along the basis as sizes of the parameters; with ``power=2``, variances."""
        return sizes if self.basis is None else np.abs(self.basis) ** power @ sizes

    @property
    def peaks(self) -> Floats:
        """How far each parameter moves if all axes add up."""
        return self.spread(self.lengths)

    def sinusoids(self, omega: Floats, phase: Floats) -> Sinusoids:
        """The dither that moves each axis at its frequency, in the shape of the frequencies."""
        mixing = None if self.basis is None else self.basis * self.lengths
        return Sinusoids(self.peaks.reshape(omega.shape), omega, phase=phase, mixing=mixing)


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
        parameters_of_cost = size // request.agents if request.is_game else size
        self.owners = np.arange(size) // parameters_of_cost
        self.noise = np.zeros(size)
        self.drift = 0.0
        self._in_sequence = False
        first = bench.readings(request.start, 3)
        if first.shape[1] != request.agents:
            hint = " (None is one agent)" if request.network is None else ""
            raise InputError(
                f"The plant gives {first.shape[1]} measurements, but the network has "
                f"{request.agents} agents{hint}. Each agent needs one."
            )
        #: Whether the plant gives a new value at each call, even at one time.
        self.is_random = bool((first != bench.readings(request.start, 3)).any())
        #: Whether the measurements may change at a constant input.
        self.varies = self.is_random or bench.timing.reads_time or bench.timing.longest_hold > 0
        if self.varies:
            self.measure_noise(request.start)

    def costs_of(self, z: Floats) -> Floats:
        """From rows of measurements to rows of costs."""
        return self.request.sign * (z if self.request.is_game else z.sum(axis=1, keepdims=True))

    def measure_noise(self, point: Floats) -> None:
        """Estimate noise and drift from probes in a row. Noise lets the plant's clock run on."""
        costs = self.costs_of(self.bench.readings(point, _NOISE_READINGS))
        # Second differences leave a smooth drift out.
        noise = np.diff(costs, 2, axis=0).std(axis=0) / np.sqrt(SECOND_DIFFERENCE_VARIANCE)
        smooth = noise < _SMOOTH_SHARE * np.abs(np.diff(costs, axis=0)).mean(axis=0)
        rounding = noise < _ROUNDING * np.abs(costs).max(axis=0)
        noise[smooth | rounding] = 0.0
        self.noise = noise[self.owners]
        if noise.any():
            self.bench.ledger.running = True

        slope = np.polyfit(np.arange(_NOISE_READINGS), costs - costs[0], 1)[0]
        slope_deviation = noise * np.sqrt(12 / _NOISE_READINGS**3)  # of a least-squares line
        certain = np.abs(slope) > CERTAIN_DEVIATIONS * slope_deviation
        self.drift = float(np.abs(slope[certain]).max(initial=self.drift))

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
        # A generous count of the probes that may lie between the two.
        apart = _DRIFT_WINDOW + 8 * self.repeats if self.bench.ledger.running else 4
        return float(CERTAIN_DEVIATIONS * self.error.max() + apart * self.drift)

    def values(self, points: Sequence[Floats]) -> Floats:
        """A row of mean costs for each point."""
        request, bench = self.request, self.bench

        def means(order: Sequence[Floats], count: int) -> Floats:
            inputs = (point.clip(request.lower, request.upper) for point in order)
            return self.costs_of(np.array([bench.readings(u, count).mean(axis=0) for u in inputs]))

        single_pass = self.repeats == 1 and not self.drift and not self._in_sequence
        if single_pass or not bench.ledger.running:
            return means(points, self.repeats)
        if self.drift and not self._in_sequence:
            bench.ledger.rewind(_DRIFT_WINDOW * bench.hold)
        # Forwards and then backwards, so that every point is probed at the same mean time.
        count = (self.repeats + 1) // 2
        return (means(points, count) + means(points[::-1], count)[::-1]) / 2

    @contextmanager
    def in_sequence(self) -> Iterator[None]:
        """Within this, every experiment on a drifting plant begins as the last one ends."""
        ledger, running = self.bench.ledger, self.bench.ledger.running
        ledger.rewind(_DRIFT_WINDOW * self.bench.hold)
        ledger.running, self._in_sequence = True, True
        try:
            yield
        finally:
            ledger.running, self._in_sequence = running, False

    def cost(self, point: Floats) -> float:
        """The sum of the costs at a point."""
        return float(self.values([point]).sum())

    def differences(self, point: Floats, axes: Axes) -> Differences:
        """Over each axis, those of the cost that it should lower."""
        rise_ahead, rise_behind = np.zeros((2, point.size))
        # While the plant's clock runs on, the middle is probed anew beside each pair.
        shared_middle = None if self.bench.ledger.running else self.values([point])[0]
        for k in np.flatnonzero(axes.lengths).tolist():
            step, owner = axes.axis(k), self.owners[k]
            if shared_middle is None:
                ahead, behind, middle = self.values([point + step, point - step, point])[:, owner]
            else:
                ahead, behind = self.values([point + step, point - step])[:, owner]
                middle = shared_middle[owner]
            rise_ahead[k] = ahead - middle
            rise_behind[k] = behind - middle
        return Differences((rise_ahead - rise_behind) / 2, rise_ahead + rise_behind)

    def asymmetry(self, point: Floats, axes: Axes) -> Differences:
        """How the differences over whole axes exceed those over half of them, scaled up.

        They are zero for a quadratic. What noise may have added is taken off.
        """
        excess = np.zeros((2, point.size))
        for k in np.flatnonzero(axes.lengths).tolist():
            points = list(point + np.outer(_STENCIL, axes.axis(k)))
            costs = self.values(points)[:, self.owners[k]]
            middle = costs[len(costs) // 2]
            excess[:, k] = _ASYMMETRY @ (costs - middle)
        noise = np.outer(np.linalg.norm(_ASYMMETRY, axis=1), NOISE_DEVIATIONS * self.error)
        first, second = np.sign(excess) * (np.abs(excess) - noise).clip(0)
        return Differences(first, second)

    def inside(self, point: Floats, margin: Floats) -> Floats:
        """The nearest point that has this much room to the bounds."""
        margin = np.minimum(margin, (self.request.upper - self.request.lower) / 2)
        return np.clip(point, self.request.lower + margin, self.request.upper - margin)
