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

# The constants were found by trial.
_LEAST_AMPLITUDE = 0.2  # of the largest
_LEAST_AMPLITUDE_ON_BOUND = 0.05
_STEP_FOR_FULL_DITHER = 0.2  # the recent step, over c r, from which the amplitude is the largest
_SIGN_MEMORY = 6.0  # base periods in the recent mean of the sign of g, and of the logarithm of g²
_SQUARE_MEMORY = 1.0  # base periods in the recent mean of g²
_UNSTEADY_WEIGHT = 8.0  # how much more a slope of changing sign shortens the steps
_FAST_DECAY = 0.2  # e-folds of the slope in a base period, from which the steps grow no more
_NEAR_REST = 0.01  # of the range; so close to its rest, θ needs no longer steps either
_ROUNDING = 1e-20  # of the largest g², below which a slope has no sign
_TINY = 1e-300  # keeps a logarithm or a quotient finite while there is no slope

# The rows of the memory.
_SQUARES = 0  # s
_MEAN_SIGN = 1  # of g
_MEAN_SQUARE = 2  # of g
_MEAN_LOG = 3  # of that mean square
_LARGEST_SQUARE = 4
MEMORY_ROWS = 5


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
    time_scale: float  # the T of the step, which slow messages lengthen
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
        level = z[j] if tick == 0 else _level[j]
        ripple[j] = z[j] - level
        next__level[j] = level + high_pass * ripple[j]
    now, before = tick % len(sums), (tick - 1) % len(sums)
    for i in range(colours.size):
        in_phase = quadrature = 0.0
        for e in range(starts[i], starts[i + 1]):
            if len(outages) > 0 and outages[e, 0] <= t < outages[e, 1]:
                continue
            in_phase += ripple[measurements[e]] * shifts[e, 0]
            quadrature += ripple[measurements[e]] * shifts[e, 1]
        if amplitude[i]:
            sine, cosine = waves[colours[i], 0], waves[colours[i], 1]
            sums[now, i] = sums[before, i] + (in_phase * sine + quadrature * cosine) / amplitude[i]


@kernel(inline="always")
def _remember(
    memory: Floats, i: int, slope: float, periods: float, least_weight: float, gain: float
) -> None:
    """Advance input i's memory by some base periods, in which the slope was g.

    A new value has at least ``least_weight``, so that a recent mean is at first that of all so far.
    """
    square = slope * slope
    slow_weight = max(periods / _SIGN_MEMORY, least_weight)
    fast_weight = max(periods / _SQUARE_MEMORY, least_weight)
    memory[_LARGEST_SQUARE, i] = max(memory[_LARGEST_SQUARE, i], square)
    sign = np.sign(slope) if square > _ROUNDING * memory[_LARGEST_SQUARE, i] else 0.0
    memory[_MEAN_SIGN, i] += slow_weight * (sign - memory[_MEAN_SIGN, i])
    memory[_MEAN_SQUARE, i] += fast_weight * (square - memory[_MEAN_SQUARE, i])
    log = math.log(memory[_MEAN_SQUARE, i] + _TINY)
    memory[_MEAN_LOG, i] += slow_weight * (log - memory[_MEAN_LOG, i])

    # The mean of log g² trails it by the memory's length, which gives the rate at which g decays.
    decay = (memory[_MEAN_LOG, i] - log) / (2 * _SIGN_MEMORY)
    steadiness = memory[_MEAN_SIGN, i] ** 2  # q
    forgetting = min(max(1.0 - decay / _FAST_DECAY, 0.0), 1.0)  # f
    # The step over that rate is the way that θ has left.
    step = gain * math.sqrt(square / (memory[_SQUARES, i] + _TINY))
    near_rest = step <= _NEAR_REST * abs(decay)
    slope_reversed = sign * memory[_MEAN_SIGN, i] <= 0
    if near_rest or slope_reversed:
        forgetting = 0.0
    added = square * (1.0 + _UNSTEADY_WEIGHT * (1.0 - steadiness))
    memory[_SQUARES, i] += periods * (added - steadiness**2 * forgetting * memory[_SQUARES, i])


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
    reach, largest = steps.reach, steps.amplitude
    window, lower, upper = dithers.window, dithers.lower, dithers.upper
    next__ticks[0] += 1
    sent = int(_ticks[0]) - steps.message_delay
    if sent < window or sent % steps.message_period != 0:
        return
    last, first = sent % len(sums), (sent - window) % len(sums)
    theta, memory = next_theta, next__memory
    periods = steps.message_period / steps.time_scale
    least_weight = steps.message_period / (sent - window + steps.message_period)
    for i in range(theta.size):
        slope = (sums[last, i] - sums[first, i]) / window
        push = reach[i] * slope
        if (push > 0 and theta[i] >= upper[i]) or (push < 0 and theta[i] <= lower[i]):
            slope = 0.0
        _remember(memory, i, slope, periods, least_weight, steps.gain)
        normalization = 1.0 / math.sqrt(memory[_SQUARES, i] + _TINY)
        moved = theta[i] + periods * reach[i] * slope * normalization
        theta[i] = min(max(moved, lower[i]), upper[i])

        recent_step = math.sqrt(memory[_MEAN_SQUARE, i]) * normalization
        fraction = min(math.sqrt(recent_step / _STEP_FOR_FULL_DITHER), 1.0)
        # A dither that a bound cuts off shifts the slope, so there it may shrink further.
        to_bound = min(theta[i] - lower[i], upper[i] - theta[i])
        room = max(to_bound, _LEAST_AMPLITUDE_ON_BOUND * largest[i])
        least = min(_LEAST_AMPLITUDE * largest[i], room)
        wanted = max(largest[i] * fraction, least)
        next_amplitude[i] += periods * (wanted - next_amplitude[i])
