"""Sinusoidal dither, and frequencies for it."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, as_count, as_floats, as_number, frozen, per_entry
from dynsys.errors import InputError
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import kernel
from schemes.dithers.base import Dither
from schemes.dithers.spectrum import Lines, Spectrum

_SAME = 1e-9  # frequencies that differ by less, relatively, are one
_LOWEST_HARMONIC = 10  # keeps filters at the base frequency well below every dither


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
    """

    def __init__(
        self,
        amplitude: ArrayLike,
        frequencies: ArrayLike,
        *,
        phase: ArrayLike = 0.0,
        decay: float = 0.0,
    ) -> None:
        omega = np.atleast_1d(as_floats(frequencies, "frequencies", sign="positive"))
        envelope = self._set_envelope(omega.shape, amplitude, decay)
        self.frequencies = frozen(omega)
        self.phase = frozen(per_entry(phase, omega.shape, "phase"))
        if pair := closest_pair(omega.ravel(), _SAME * omega.max()):
            raise InputError(
                f"Dither signals {pair[0]} and {pair[1]} both have the frequency "
                f"{omega.flat[pair[0]]:g} rad/s, so their effects cannot be told difference. "
                "schemes.frequencies gives a distinct set."
            )
        self.spectrum = Spectrum(float(omega.min()), float(omega.max()), 0.5, self._lines)
        self.period = _base_period(np.sort(omega.ravel()))
        turns = {"hertz": omega.ravel() / math.tau, "lag": self.phase.ravel() / math.tau}
        super().__init__(
            "dither",
            outputs={"mu": omega.shape, "_reference": omega.shape},
            parameters={**envelope, **turns, "shifted": bool(self.phase.any())},
            output=_sinusoids,
            breakpoints=[],
            frequency=omega.max(),
        )

    def _lines(self) -> Lines:
        peak = -1j * self.amplitude.ravel()
        lagged = peak * np.exp(-1j * self.phase.ravel())
        return Lines(self.frequencies.ravel(), sparse.diags_array(peak), sparse.diags_array(lagged))

    def _moments(self, window: float) -> tuple[Floats, Floats]:
        angle = self.frequencies.ravel() * window
        difference, total = np.subtract.outer(angle, angle), np.add.outer(angle, angle)
        return (1 - np.cos(angle)) / angle, (
            np.sinc(difference / np.pi) - np.sinc(total / np.pi)
        ) / 2

    def _collisions(self) -> list[tuple[int, int, int]]:
        omega = self.frequencies.ravel()
        order = np.argsort(omega)
        i, j = np.triu_indices(omega.size)
        sums = omega[i] + omega[j]
        k = order[np.searchsorted(omega[order], sums * (1 - _SAME)).clip(max=omega.size - 1)]
        hit = np.abs(omega[k] - sums) <= _SAME * sums
        return list(zip(i[hit].tolist(), j[hit].tolist(), k[hit].tolist(), strict=True))


def closest_pair(values: Floats, within: float) -> list[int]:
    """The indices of two values that lie within a distance of each other, if there are any."""
    order = np.argsort(values, kind="stable")
    close = np.flatnonzero(np.diff(values[order]) <= within)
    return sorted(order[close[0] : close[0] + 2].tolist()) if close.size else []


def _base_period(omega: Floats) -> float:
    """The common period, or failing a short one, that of the slowest beat."""
    beat = float(np.diff(omega, prepend=0.0).min())
    multiple = math.lcm(*(Fraction(w / beat).limit_denominator(20).denominator for w in omega))
    turns = omega / beat * min(multiple, 100)
    common = multiple <= 100 and np.abs(turns - np.rint(turns)).max() < 1e-6
    return math.tau / beat * (multiple if common else 1)


_TAYLOR = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10))


@kernel(fastmath={"contract"}, forceinline=True)
def _sine(turns: float) -> float:
    """sin(2π turns) to 5e-16. Unlike the library's, it vectorizes."""
    x = turns - np.rint(turns)
    x = math.copysign(min(abs(x), 0.5 - abs(x)), x)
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
