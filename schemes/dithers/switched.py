"""Dithers that switch between +a and −a: Walsh functions, and random signs."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from dynsys.arguments import Floats, Seed, as_count, as_number
from dynsys.blocks.slots import slot_ends
from dynsys.jit.draws import as_key, slot_at, uniform
from dynsys.jit.kernels import kernel
from schemes.dithers.base import Dither, Lines, Spectrum

Count = int | Sequence[int]

_DRAWS_PER_SIGNAL = 16  # in the nominal period of random signs; found by trial
#: Random numbers from this entry on are apart from those of any noise or links with the same seed.
_FIRST_ENTRY = 2**40
#: For the analysis, the spectrum is lumped in bins of equal ratio. It falls as 1/ω², so about a
#: millionth of the power lies beyond the last. The edges are in cycles and in radians a slot.
_SQUARE_WAVE_BINS = np.unique(np.rint(np.append(0.0, np.geomspace(1, 1e6, 40))))
_RANDOM_SIGN_BINS = np.geomspace(1e-3, 1e6, 100)


class _Switched(Dither):
    """Signals that hold ``sign(key, slot, signal)`` over each slot."""

    def _build(
        self,
        sign: Callable[[int, int, int], float],
        key: int,
        hold: float,
        output: Callable[..., None],
        parameters: dict[str, object],
    ) -> None:
        self.hold, self._sign, self._key = hold, sign, key
        shape = self.amplitude.shape
        super().__init__(
            "dither",
            outputs={"mu": shape, "_reference": shape},
            parameters={**parameters, "hold": hold},
            output=output,
            breakpoints=slot_ends(hold),
        )

    def _signs(self, slots: int) -> Floats:
        signals = range(self.amplitude.size)
        return np.array(
            [[self._sign(self._key, slot, i) for slot in range(slots)] for i in signals]
        )

    def _moments(self, window: float) -> tuple[Floats, Floats]:
        slots = window / self.hold
        shares = np.minimum(slots - np.arange(math.ceil(slots)), 1.0) / slots
        signs = self._signs(shares.size)
        return signs @ shares, (signs * shares) @ signs.T


def _shape(count: Count) -> tuple[int, ...]:
    return tuple(as_count(length, "count") for length in np.atleast_1d(count).tolist())


class SquareWaves(_Switched):
    """Walsh functions: square waves of ±a that are exactly orthogonal over their period.

    Only the faster half of a Walsh system is used, so no signal is a product of two others.
    Consensus must follow their edges: expect to need a larger consensus gain than for sinusoids.

    Parameters
    ----------
    amplitude : float or array_like
        a, the peak and the RMS value, for all signals or for each.
    count : int or (int, int)
        The number of signals, or (agents, parameters of each).
    hold : float
        The shortest time between two switches, in seconds. The period is 2 to 4 times
        ``count · hold``.
    decay : float, optional
        The rate in 1/s at which the amplitude shrinks.
    """

    def __init__(
        self, amplitude: ArrayLike, count: Count, *, hold: float, decay: float = 0.0
    ) -> None:
        envelope = self._set_envelope(_shape(count), amplitude, decay)
        hold = as_number(hold, "hold", sign="positive")
        # The least power of two of which half is enough for the signals.
        slots = 2 * 2 ** (self.amplitude.size - 1).bit_length()
        self.period = slots * hold
        self.spectrum = Spectrum(
            lowest=np.pi / hold / 2,
            highest=np.pi / hold,
            mean_square=1.0,
            lines=self._lines,
            slowed=self._slowed,
            hold=hold,
        )
        self._build(_walsh, slots, hold, _walsh_functions, {**envelope, "slots": slots})

    def _repeats(self) -> tuple[float, ...]:
        harmonics = np.arange(1, self._key // 2 + 1)
        return tuple((math.tau * harmonics / self.period).tolist())

    def _slowed(self, factor: float) -> "SquareWaves":
        hold, decay = self.hold * factor, self.decay / factor
        return SquareWaves(self.amplitude, self.amplitude.shape, hold=hold, decay=decay)

    def _lines(self) -> Lines:
        slots = self._key
        spectrum = np.fft.fft(self._signs(slots))[:, 1:] * self.amplitude.reshape(-1, 1) / slots
        spectrum[np.abs(spectrum) < 1e-12 * np.abs(spectrum).max()] = 0.0
        # Holding repeats each harmonic f at f + q cycles a slot, with the power sinc²(f + q).
        # The sum of those from an edge upward is a trigamma function.
        f = np.arange(1, slots) / slots
        edges = _SQUARE_WAVE_BINS[:, None] + f
        power_above = special.polygamma(1, edges) * np.sinc(f) ** 2 * f**2
        powers = -np.diff(power_above, axis=0, append=0.0)
        cycles = np.sqrt(edges * np.vstack([edges[1:] - 1, edges[-1]]))
        peaks = sparse.hstack([sparse.csr_array(2 * spectrum * np.sqrt(row)) for row in powers])
        return Lines(math.tau * cycles.ravel() / self.hold, peaks, peaks)


class RandomSigns(_Switched):
    """Independent random signs ±a, drawn anew every ``hold`` seconds.

    They are orthogonal only on average, so θ keeps a noise that falls with the gain. They depend
    on the seed and the time alone. The nominal ``period`` is 16 draws for each signal.

    Parameters
    ----------
    amplitude : float or array_like
        a, the peak and the RMS value, for all signals or for each.
    count : int or (int, int)
        The number of signals, or (agents, parameters of each).
    hold : float
        How long each draw lasts, in seconds.
    decay : float, optional
        The rate in 1/s at which the amplitude shrinks.
    seed : int or numpy.random.Generator, optional
        The seed.
    """

    def __init__(
        self,
        amplitude: ArrayLike,
        count: Count,
        *,
        hold: float,
        decay: float = 0.0,
        seed: Seed = None,
    ) -> None:
        envelope = self._set_envelope(_shape(count), amplitude, decay)
        hold = as_number(hold, "hold", sign="positive")
        self.period = _DRAWS_PER_SIGNAL * self.amplitude.size * hold
        self.spectrum = Spectrum(
            lowest=1 / hold,
            highest=np.pi / hold,
            mean_square=1.0,
            lines=self._lines,
            slowed=self._slowed,
            hold=hold,
        )
        key = as_key(seed)
        self._build(_random_sign, key, hold, _random_signs, {**envelope, "seed": key})

    def _slowed(self, factor: float) -> "RandomSigns":
        hold, decay, shape = self.hold * factor, self.decay / factor, self.amplitude.shape
        return RandomSigns(self.amplitude, shape, hold=hold, decay=decay, seed=self._key)

    def _lines(self) -> Lines:
        edges = _RANDOM_SIGN_BINS
        # The integral of the density of held random signs, sinc²(ω/2) / π.
        power_below = (special.sici(edges)[0] - (1 - np.cos(edges)) / edges) * 2 / np.pi
        powers = np.diff(power_below[1:-1], prepend=0.0, append=1.0)
        peaks = sparse.kron(np.sqrt(2 * powers)[None], sparse.diags_array(self.amplitude.ravel()))
        middles = np.sqrt(edges[1:] * edges[:-1]) / self.hold
        return Lines(np.repeat(middles, self.amplitude.size), peaks, peaks)


@kernel
def _walsh(slots: int, slot: int, signal: int) -> float:
    """The Walsh function with ``slots − 1 − signal`` sign changes."""
    changes = slots - 1 - signal
    # It is the product of the square waves that the bits of this Gray code pick. The lowest bit
    # picks the slowest wave, which is the highest bit of the slot.
    gray = changes ^ (changes >> 1)
    wave = slots >> 1
    sign = 1.0
    while gray:
        if gray & 1 and slot & wave:
            sign = -sign
        gray >>= 1
        wave >>= 1
    return sign


@kernel
def _random_sign(seed: int, slot: int, signal: int) -> float:
    return 1.0 if uniform(seed, slot, _FIRST_ENTRY + signal) < 0.5 else -1.0


@kernel
def _walsh_functions(
    t: float,
    amplitude: Floats,
    decay: float,
    hold: float,
    slots: int,
    mu: Floats,
    _reference: Floats,
) -> None:
    slot, envelope = slot_at(t, hold), math.exp(-decay * t)
    for i in range(mu.size):
        mu.flat[i] = _reference.flat[i] = envelope * amplitude[i] * _walsh(slots, slot, i)


@kernel
def _random_signs(
    t: float,
    amplitude: Floats,
    decay: float,
    hold: float,
    seed: int,
    mu: Floats,
    _reference: Floats,
) -> None:
    slot, envelope = slot_at(t, hold), math.exp(-decay * t)
    for i in range(mu.size):
        mu.flat[i] = _reference.flat[i] = envelope * amplitude[i] * _random_sign(seed, slot, i)
