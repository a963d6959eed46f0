"""What every dither shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, SparseMatrix, as_number, frozen, listing, per_entry
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.spec import Timekeeping


class Lines(NamedTuple):
    """A dither as a sum of sinusoids: signal i is Σ_l Re[probe[i, l] exp(j frequencies[l] t)].

    Two lines never correlate, even at one frequency.
    """

    frequencies: Floats
    probe: SparseMatrix
    reference: SparseMatrix


class Spectrum(NamedTuple):
    """Every dither holds one as ``spectrum``, beside its signals ``mu`` and ``_reference``."""

    lowest: float  # the least frequency that matters, in rad/s
    highest: float
    mean_square: float  # of a signal of unit amplitude
    lines: Callable[[], Lines]  # at time zero
    #: The same dither, running this many times as slowly.
    slowed: Callable[[float], System]
    hold: float | None = None  # of a dither that switches


@dataclass(frozen=True)
class Orthogonality:
    """How well a dither meets Definition 4.5 of Xu (2016); true if it does.

    Parameters
    ----------
    period : float
        The length of the window, in seconds.
    mean : float
        The largest mean of a signal, relative to its RMS value.
    correlation : float
        The largest correlation between two signals.
    pair : tuple of int
        The two signals that have it.
    collisions : tuple
        Triples (i, j, k) in which the product of signals i and j correlates with signal k, so
        that the plant's curvature biases k's estimate. The definition does not forbid these.
    tolerance : float
        How large ``mean`` and ``correlation`` may be.
    """

    period: float
    mean: float
    correlation: float
    pair: tuple[int, ...]
    collisions: tuple[tuple[int, int, int], ...]
    tolerance: float

    def __bool__(self) -> bool:
        return max(self.mean, self.correlation) <= self.tolerance

    def __str__(self) -> str:
        collisions = listing((f"{i} + {j} -> {k}" for i, j, k in self.collisions), most=4)
        return (
            f"{'Orthogonal' if self else 'Not orthogonal'} over {self.period:.6g} s: mean "
            f"{self.mean:.1e}, correlation {self.correlation:.1e} (signals {self.pair}); "
            f"collisions: {collisions or 'none'}"
        )


class Dither(Block, ABC):
    """The base of the dithers: a block whose output ``mu`` has a signal for each parameter.

    Attributes
    ----------
    amplitude : ndarray
        The peak of each signal at the start.
    period : float
        The base period in seconds, over which the signals tell each other apart.
    decay : float
        The rate, in 1/s, at which the amplitude shrinks.
    """

    period: float
    spectrum: Spectrum
    decay = 0.0

    def _set_envelope(self, shape: Shape, amplitude: ArrayLike, decay: float) -> dict[str, object]:
        """Check and keep the envelope, and return the arguments that it gives the block."""
        if not math.prod(shape):
            raise InputError("A dither needs at least one signal.")
        self.amplitude = frozen(per_entry(amplitude, shape, "amplitude", sign="non-negative"))
        self.decay = as_number(decay, "decay", sign="non-negative")
        return {"amplitude": self.amplitude.ravel(), "decay": self.decay}

    def _timekeeping(self) -> Timekeeping:
        """The amplitude decays from when the loop was started."""
        return Timekeeping(from_start=self.decay > 0, frequencies=self._repeats())

    def _repeats(self) -> tuple[float, ...]:
        """The frequencies in rad/s at which its signals repeat."""
        return ()

    @abstractmethod
    def _moments(self, window: float) -> tuple[Floats, Floats]:
        """The means and the mean products of the signals at unit amplitude, from time zero."""

    def _collisions(self) -> list[tuple[int, int, int]]:
        """As `Orthogonality` describes them."""
        return []

    def orthogonality(
        self, period: float | None = None, *, tolerance: float = 1e-6
    ) -> Orthogonality:
        """Check that the signals have zero mean and are uncorrelated, leaving decay aside.

        Parameters
        ----------
        period : float, optional
            The window, from time zero; by default the base period.
        tolerance : float, optional
            The largest mean and correlation that pass.
        """
        window = self.period if period is None else as_number(period, "period", sign="positive")
        means, products = self._moments(window)
        rms = np.sqrt(np.diag(products))
        correlations = np.triu(np.abs(products) / np.outer(rms, rms), 1)
        pair = np.unravel_index(correlations.argmax(), correlations.shape)
        return Orthogonality(
            period=window,
            mean=float(np.abs(means / rms).max()),
            correlation=float(correlations.max()),
            pair=tuple(map(int, pair)),
            collisions=tuple(self._collisions()),
            tolerance=as_number(tolerance, "tolerance", sign="non-negative"),
        )

    def __repr__(self) -> str:
        band = self.spectrum.lowest, self.spectrum.highest
        return (
            f"<{type(self).__name__}: {self.amplitude.size} signals of amplitude "
            f"{span(self.amplitude)} at {span(band)} rad/s, period {self.period:.6g} s>"
        )


def require_dither(dither: object) -> Dither:
    """Return a dither, and refuse anything else."""
    if not isinstance(dither, Dither):
        raise InputError(
            f"dither must be schemes.Sinusoids, SquareWaves or RandomSigns, got {dither!r:.60}."
        )
    return dither


def span(values: ArrayLike) -> str:
    """One number, or the range of several, for printing."""
    low, high = f"{np.min(values):.4g}", f"{np.max(values):.4g}"
    return low if low == high else f"{low} to {high}"
