"""Local D-SPA from one sample to the next. With the base period T and the range r of θ_i::

    u_i = θ_i + a_i sin(ω_i t + φ_i), within the bounds
    y_j = z_j through a high-pass filter
    g_i = the mean over the last T of  Σ_j y_j sin(ω_i (t − τ_ji) + φ_i) / a_i
    T s_i' = g_i² (1 + 8 (1 − q_i)) − q_i² f_i s_i
    T θ_i' = ± c r g_i / √s_i

That is AdaGrad's step, changed by q_i, the square of the recent mean of the sign of g_i. While the
slope keeps its sign, q_i is near 1: s_i forgets, and the steps grow again. In noise it is near 0,
and they shrink sooner. f_i falls from 1 to 0 as the slope dies away faster, or θ_i comes close to
its rest, since longer steps would then only make it swing. The amplitude follows the root of the
recent steps, so a settled agent dithers little. A slope that presses against a bound counts as 0.
"""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel

_LEAST_AMPLITUDE, _LEAST_ON_BOUND = 0.2, 0.05  # of the largest
_FULL_DITHER = 0.2  # the recent step, over c r, from which the amplitude is the largest
_SIGN_MEMORY, _SQUARE_MEMORY = 6.0, 1.0  # base periods
_UNSTEADY = 8.0  # how much more a slope of changing sign shortens the steps
_FAST_ENOUGH = 0.2  # e-folds of the slope in a base period, from which the steps grow no more
_NEAR = 0.01  # of the range; so close to its rest, θ needs no longer steps either
_ROUNDING = 1e-20  # of the largest g², below which a slope has no sign
#: The rows of the memory: s; recent means of the sign of g, of g² and of its log; the largest g².
SQUARES, SIGN, MEAN_SQUARE, MEAN_LOG, LARGEST = range(ROWS := 5)


class Dithers(NamedTuple):
    """Colour k turns ``harmonics[k]`` times in a base period of ``window`` samples."""

    colours: Ints
    harmonics: Ints
    phases: Floats
    window: int
    lower: Floats
    upper: Floats


class Listening(NamedTuple):
    """Entries ``starts[i]`` to ``starts[i + 1]`` are the measurements that input i moves."""

    starts: Ints
    measurements: Ints
    shifts: Floats  # for each: the cosine and sine of its phase against the dither
    outages: Floats  # for each: when its messages stop and resume; no rows if none ever does
    high_pass: float  # the share of its way that a measurement's mean goes in a sample


class Steps(NamedTuple):
    """Times are in samples."""

    gain: float  # c
    reach: Floats  # ± c r
    amplitude: Floats  # the largest
    span: float  # the T of the step, which slow messages lengthen
    message_delay: int
    message_period: int


@kernel
def dither(
    theta: Floats, amplitude: Floats, _ticks: Floats, dithers: Dithers, waves: Floats, u: Floats
) -> None:
    """The input. ``waves`` gets the sine and cosine of each colour."""
    colours, harmonics, phases, window, lower, upper = dithers
    tick = int(_ticks[0]) % window
    for k in range(harmonics.size):
        angle = math.tau * (harmonics[k] * tick % window) / window + phases[k]
        waves[k, 0], waves[k, 1] = math.sin(angle), math.cos(angle)
    for i in range(u.size):
        u[i] = min(max(theta[i] + amplitude[i] * waves[colours[i], 0], lower[i]), upper[i])


@kernel(fastmath={"contract"})
def demodulate(
    t: float,
    z: Floats,
    amplitude: Floats,
    _level: Floats,
    _ticks: Floats,
    dithers: Dithers,
    listening: Listening,
    waves: Floats,
    ripple: Floats,
    sums: Floats,
    next__level: Floats,
) -> None:
    """Add this sample to the running sums. The ring keeps them, so a mean is a difference."""
    starts, measurements, shifts, outages, high_pass = listening
    colours, tick = dithers.colours, int(_ticks[0])
    for j in range(z.size):
        level = _level[j] if tick else z[j]
        ripple[j] = z[j] - level
        next__level[j] = level + high_pass * ripple[j]
    now, before = tick % len(sums), (tick - 1) % len(sums)
    for i in range(colours.size):
        in_phase = ahead = 0.0
        for e in range(starts[i], starts[i + 1]):
            if len(outages) and outages[e, 0] <= t < outages[e, 1]:
                continue
            in_phase += ripple[measurements[e]] * shifts[e, 0]
            ahead += ripple[measurements[e]] * shifts[e, 1]
        if amplitude[i]:
            product = in_phase * waves[colours[i], 0] + ahead * waves[colours[i], 1]
            sums[now, i] = sums[before, i] + product / amplitude[i]


@kernel(inline="always")
def _remember(
    memory: Floats, i: int, slope: float, share: float, so_far: float, gain: float
) -> None:
    """One step of ``share`` base periods. At first, a recent mean is that of all so far."""
    square, recent = slope * slope, max(share / _SIGN_MEMORY, so_far)
    memory[LARGEST, i] = max(memory[LARGEST, i], square)
    sign = np.sign(slope) if square > _ROUNDING * memory[LARGEST, i] else 0.0
    memory[SIGN, i] += recent * (sign - memory[SIGN, i])
    memory[MEAN_SQUARE, i] += max(share / _SQUARE_MEMORY, so_far) * (
        square - memory[MEAN_SQUARE, i]
    )
    log = math.log(memory[MEAN_SQUARE, i] + 1e-300)
    memory[MEAN_LOG, i] += recent * (log - memory[MEAN_LOG, i])
    decay = (memory[MEAN_LOG, i] - log) / (2 * _SIGN_MEMORY)
    steadiness, slowness = memory[SIGN, i] ** 2, min(max(1.0 - decay / _FAST_ENOUGH, 0.0), 1.0)
    # The step over the rate at which the slope dies away is the way that θ has left.
    step = gain * math.sqrt(square / (memory[SQUARES, i] + 1e-300))
    slowness *= step > _NEAR * abs(decay) and sign * memory[SIGN, i] > 0
    added = square * (1.0 + _UNSTEADY * (1.0 - steadiness))
    memory[SQUARES, i] += share * (added - steadiness**2 * slowness * memory[SQUARES, i])


@kernel(fastmath={"contract", "arcp"})
def climb(
    _ticks: Floats,
    dithers: Dithers,
    steps: Steps,
    sums: Floats,
    next_theta: Floats,
    next_amplitude: Floats,
    next__memory: Floats,
    next__ticks: Floats,
) -> None:
    """When messages arrive, a step on the slope that they bring."""
    gain, reach, largest, span, delay, period = steps
    _, _, _, window, lower, upper = dithers
    next__ticks[0] += 1
    sent = int(_ticks[0]) - delay
    if sent < window or sent % period:
        return
    last, first = sent % len(sums), (sent - window) % len(sums)
    share, theta, memory = period / span, next_theta, next__memory
    so_far = period / (sent - window + period)
    for i in range(theta.size):
        slope = (sums[last, i] - sums[first, i]) / window
        rising = reach[i] * slope
        if (rising > 0 and theta[i] >= upper[i]) or (rising < 0 and theta[i] <= lower[i]):
            slope = 0.0
        _remember(memory, i, slope, share, so_far, gain)
        unit = 1.0 / math.sqrt(memory[SQUARES, i] + 1e-300)
        theta[i] = min(max(theta[i] + share * reach[i] * slope * unit, lower[i]), upper[i])
        wanted = math.sqrt(math.sqrt(memory[MEAN_SQUARE, i]) * unit / _FULL_DITHER)
        # A dither that a bound cuts off shifts the slope, so there it may shrink further.
        room = max(min(theta[i] - lower[i], upper[i] - theta[i]), _LEAST_ON_BOUND * largest[i])
        least = min(_LEAST_AMPLITUDE * largest[i], room)
        wanted = max(largest[i] * min(wanted, 1.0), least)
        next_amplitude[i] += share * (wanted - next_amplitude[i])
