"""Sinusoidal dither, and frequencies for it."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, as_count, as_floats, as_number, frozen, per_entry
from dynsys.errors import InputError
from dynsys.jit.arrays import fill, raveled
from dynsys.jit.kernels import kernel
from schemes.dithers.base import Dither, Lines, Spectrum

SAME_FREQUENCY = 1e-9  # frequencies that differ by less, relatively, are one
_LOWEST_HARMONIC = 10  # keeps filters at the base frequency well below every dither
#: A common period is sought among the multiples of the slowest beat's, up to this one; each
#: frequency may be a fraction of the beat's with a denominator up to this one.
_MOST_BEATS = 100
_LARGEST_DENOMINATOR = 20


def frequencies(count: int, *, highest: float = 1.0) -> Floats:
    """Return evenly spaced frequencies, none of which is a sum or a multiple of others.

    They are (n + i) ω₀ for i = 0 … count − 1, with n = max(count, 10), and so span less than an
    octave. The base period 2π/ω₀ grows in proportion to ``count``.

    Parameters
    ----------
    count : int
        How many.
    highest : float, optional
        The last one, in rad/s.

    Examples
    --------
    >>> import schemes
    >>> omega = schemes.frequencies(3, highest=1.2)
    >>> print(omega.round(4))
    [1.  1.1 1.2]
    """
    count = as_count(count, "count")
    harmonics = max(count, _LOWEST_HARMONIC) + np.arange(count, dtype=np.float64)
    chosen: Floats = harmonics * (as_number(highest, "highest", sign="positive") / harmonics[-1])
    return chosen


class Sinusoids(Dither):
    """μ_i = a_i exp(−decay · t) sin(ω_i t).

    Parameters
    ----------
    amplitude : float or array_like
        The peak a, for all signals or for each. The RMS value is a/√2.
    frequencies : array_like, shape (agents,) or (agents, parameters of each)
        Distinct ω_i in rad/s; `frequencies` gives a good set.
    phase : float or array_like, optional
        The lag in radians of the copy that demodulates: sin(ω_i t − phase_i). Set it to the
        plant's phase lag at ω_i.
    decay : float, optional
        The rate in 1/s at which the amplitude shrinks. Seeking slows with its square.
    mixing : array_like, shape (signals, signals), optional
        M in μ_i = a_i Σ_k M_ik sin(ω_k t), so that each frequency moves all of one agent's
        parameters in a direction of its own. Each row is scaled to Σ_k |M_ik| = 1, which keeps
        μ_i within a_i. `tune` uses it to dither along a valley more than across it.

    Examples
    --------
    Frequencies of 2 and 3 rad/s repeat together after 2π seconds:

    >>> import schemes
    >>> dither = schemes.Sinusoids(0.1, [2.0, 3.0])
    >>> print(round(dither.period, 4), bool(dither.orthogonality()))
    6.2832 True
    """

    def __init__(
        self,
        amplitude: ArrayLike,
        frequencies: ArrayLike,
        *,
        phase: ArrayLike = 0.0,
        decay: float = 0.0,
        mixing: ArrayLike | None = None,
    ) -> None:
        omega = np.atleast_1d(as_floats(frequencies, "frequencies", sign="positive"))
        parameters = self._set_envelope(omega.shape, amplitude, decay)
        self.frequencies = frozen(omega)
        self.phase = frozen(per_entry(phase, omega.shape, "phase"))
        if pair := closest_pair(omega.ravel(), SAME_FREQUENCY * omega.max()):
            raise InputError(
                f"Dither signals {pair[0]} and {pair[1]} both have the frequency "
                f"{omega.flat[pair[0]]:g} rad/s, so their effects cannot be told apart. "
                "schemes.frequencies gives a distinct set."
            )
        self.mixing = None if mixing is None else frozen(_unit_rows(mixing, omega.size))
        self.spectrum = Spectrum(
            lowest=float(omega.min()),
            highest=float(omega.max()),
            mean_square=0.5,
            lines=self._lines,
            slowed=self._slowed,
        )
        self.period = base_period(omega)
        # The kernels count angles in turns.
        parameters["hertz"] = omega.ravel() / math.tau
        parameters["lag"] = self.phase.ravel() / math.tau
        if mixing is None:
            parameters["shifted"] = bool(self.phase.any())
        else:
            parameters["mixing"] = self.mixing
        super().__init__(
            "dither",
            outputs={"mu": omega.shape, "_reference": omega.shape},
            parameters=parameters,
            output=_sinusoids if mixing is None else _mixed_sinusoids,
            breakpoints=[],
            frequency=omega.max(),
        )

    def _repeats(self) -> tuple[float, ...]:
        return tuple(self.frequencies.ravel().tolist())

    def _slowed(self, factor: float) -> "Sinusoids":
        omega, decay = self.frequencies / factor, self.decay / factor
        return Sinusoids(self.amplitude, omega, phase=self.phase, decay=decay, mixing=self.mixing)

    def _lines(self) -> Lines:
        probe = sparse.diags_array(-1j * self.amplitude.ravel())
        if self.mixing is not None:
            probe = probe @ sparse.csr_array(self.mixing)
        lagged = probe @ sparse.diags_array(np.exp(-1j * self.phase.ravel()))
        return Lines(self.frequencies.ravel(), probe, lagged)

    def _moments(self, window: float) -> tuple[Floats, Floats]:
        angle = self.frequencies.ravel() * window
        difference, total = np.subtract.outer(angle, angle), np.add.outer(angle, angle)
        means = (1 - np.cos(angle)) / angle
        products = (np.sinc(difference / np.pi) - np.sinc(total / np.pi)) / 2
        if self.mixing is None:
            return means, products
        return self.mixing @ means, self.mixing @ products @ self.mixing.T

    def _collisions(self) -> list[tuple[int, int, int]]:
        omega = self.frequencies.ravel()
        order = np.argsort(omega)
        # For each pair, k is the signal whose frequency is the next at or above their sum.
        i, j = np.triu_indices(omega.size)
        sums = omega[i] + omega[j]
        k = order[
            np.searchsorted(omega[order], sums * (1 - SAME_FREQUENCY)).clip(max=omega.size - 1)
        ]
        hit = np.abs(omega[k] - sums) <= SAME_FREQUENCY * sums
        return list(zip(i[hit].tolist(), j[hit].tolist(), k[hit].tolist(), strict=True))


def _unit_rows(mixing: ArrayLike, signals: int) -> Floats:
    matrix = as_floats(mixing, "mixing")
    if matrix.shape != (signals, signals):
        raise InputError(f"mixing has shape {matrix.shape}, but there are {signals} frequencies.")
    sums = np.abs(matrix).sum(axis=1, keepdims=True)
    if not sums.all() or np.linalg.matrix_rank(matrix / sums) < signals:
        raise InputError("mixing is singular, so some direction would never be dithered.")
    return np.asarray(matrix / sums)


def closest_pair(values: Floats, within: float) -> list[int]:
    """The indices of two values that lie within a distance of each other, if there are any."""
    order = np.argsort(values, kind="stable")
    close = np.flatnonzero(np.diff(values[order]) <= within)
    return sorted(order[close[0] : close[0] + 2].tolist()) if close.size else []


def base_period(omega: Floats) -> float:
    """The common period, or failing a short one, that of the slowest beat."""
    omega = np.sort(omega.ravel())
    beat = float(np.diff(omega, prepend=0.0).min())
    ratios = omega / beat
    fractions = (Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios)
    beats = math.lcm(*(fraction.denominator for fraction in fractions))
    if beats <= _MOST_BEATS:
        turns = ratios * beats
        if np.abs(turns - np.rint(turns)).max() < 1e-6:
            return math.tau / beat * beats
    return math.tau / beat


#: The coefficients of x, x³, x⁵, … in sin 2πx.
_TAYLOR = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10))


@kernel(fastmath={"contract"}, forceinline=True)
def _sine(turns: float) -> float:
    """sin(2π turns) to 5e-16. Unlike the library's, it vectorizes."""
    x = turns - np.rint(turns)
    x = math.copysign(min(abs(x), 0.5 - abs(x)), x)  # by symmetry, within a quarter turn of zero
    s, c = x * x, _TAYLOR
    high = c[5] + s * (c[6] + s * (c[7] + s * (c[8] + s * c[9])))
    return float(x * (c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * (c[4] + s * high))))))


@kernel(fastmath={"contract"})
def _sinusoids(
    t: float,
    amplitude: Floats,
    decay: float,
    hertz: Floats,
    lag: Floats,
    shifted: bool,
    mu: Floats,
    _reference: Floats,
) -> None:
    envelope = math.exp(-decay * t) if decay else 1.0
    probe, reference = raveled(mu), raveled(_reference)
    for i in range(probe.size):
        probe[i] = reference[i] = envelope * amplitude[i] * _sine(hertz[i] * t)
    if shifted:
        for i in range(probe.size):
            reference[i] = envelope * amplitude[i] * _sine(hertz[i] * t - lag[i])


@kernel
def _mixed_sinusoids(
    t: float,
    amplitude: Floats,
    decay: float,
    hertz: Floats,
    lag: Floats,
    mixing: Floats,
    mu: Floats,
    _reference: Floats,
) -> None:
    envelope = math.exp(-decay * t)
    probe, reference = raveled(mu), raveled(_reference)
    fill(probe, 0.0)
    fill(reference, 0.0)
    for k in range(hertz.size):
        wave, lagged = _sine(hertz[k] * t), _sine(hertz[k] * t - lag[k])
        for i in range(probe.size):
            weight = envelope * amplitude[i] * mixing[i, k]
            probe[i] += weight * wave
            reference[i] += weight * lagged
