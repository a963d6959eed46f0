"""What a dither tells a scheme, its tuning and its analysis."""

from collections.abc import Callable
from typing import NamedTuple

from dynsys.arguments import Floats, SparseMatrix
from dynsys.blocks.system import System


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
