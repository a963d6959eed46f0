"""Elementary functions without branches or calls, so that a loop over one is vectorized.

The C library's take one number at a time. These reduce the argument to a short interval, and sum
a Taylor series there until the next term is below rounding. They are good to a few units in the
last place within the range that each states. Only fused multiply-adds are allowed, since the
reductions rely on the order of their sums.
"""

import math
from fractions import Fraction

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel

_inline = kernel(fastmath={"contract"}, no_cpython_wrapper=True, forceinline=True, borrows=True)

#: Up to here the number of quarter turns has 23 bits, so its product with a part of π/2 is exact.
LARGEST_ANGLE = 1e7
#: Up to here e^x and e^−x are normal numbers.
LARGEST_EXPONENT = 708.0
SMALLEST_NORMAL = float(np.finfo(np.float64).smallest_normal)

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_PART_BITS = 30
_TANH_IS_ONE = 20.0  # from here on, to rounding


def _parts(digits: str, count: int) -> tuple[float, ...]:
    """A number as a sum of floats, all but the last with few bits (Cody and Waite, 1980)."""
    rest, parts = Fraction(digits), []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(rest)
        parts.append(math.ldexp(round(mantissa * 2**_PART_BITS), exponent - _PART_BITS))
        rest -= Fraction(parts[-1])
    return (*parts, float(rest))


_HALF_PI = _parts("1.57079632679489661923132169163975144209858469968755", 3)
_LOG_2 = _parts("0.69314718055994530941723212145817656807550013436026", 2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TAN_PI_OVER_8 = math.tan(math.pi / 8)

# The series' coefficients after their first term, the highest power first.
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(7, 0, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1)])
_EXP = np.array([1 / math.factorial(k) for k in range(13, 1, -1)])
_ARTANH = np.array([1 / (2 * k + 1) for k in range(9, 0, -1)])
_ARCTAN = np.array([(-1) ** k / (2 * k + 1) for k in range(19, 0, -1)])


@kernel(inline="always", borrows=True)
def _polynomial(coefficients: Floats, x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return float(total)


@_inline
def sine(x: float, quarter_turns: int) -> float:
    """sin(x + quarter_turns · π/2), for |x| up to `LARGEST_ANGLE`."""
    k = np.rint(x * (2 / math.pi))
    r = x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
    square = r * r
    odd = r + r * square * _polynomial(_SINE, square)
    even = 1.0 + square * _polynomial(_COSINE, square)
    quadrant = np.int32(k) + quarter_turns
    value = even if quadrant & 1 else odd
    return float(-value if quadrant & 2 else value)


@_inline
def _exp_parts(x: float) -> tuple[float, float]:
    """2^k and e^r − 1, where x = k log 2 + r."""
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    bits = np.int64((np.int32(k) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    return float(bits.view(np.float64)), r + r * r * _polynomial(_EXP, r)


@_inline
def exp(x: float) -> float:
    """e^x, for |x| up to `LARGEST_EXPONENT`."""
    scale, excess = _exp_parts(x)
    return scale + scale * excess


@_inline
def tanh(x: float) -> float:
    """tanh x, for any x but NaN."""
    scale, excess = _exp_parts(2 * min(abs(x), _TANH_IS_ONE))
    less_one = (scale - 1.0) + scale * excess
    return math.copysign(less_one / (less_one + 2.0), x)


@_inline
def log(x: float) -> float:
    """log x, for a positive, normal and finite x."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)  # from √½ to √2
    s = (m - 1.0) / (m + 1.0)  # log m = 2 artanh s
    log_m = 2 * (s + s * (s * s) * _polynomial(_ARTANH, s * s))
    twos = float(np.int32(k))
    return float(twos * _LOG_2[0] + (log_m + twos * _LOG_2[1]))


@_inline
def arctan(x: float) -> float:
    """arctan x, for any x. The nearest multiple of π/4 is taken off by the addition theorem."""
    size = abs(x)
    angle, above, below = 0.0, size, 1.0
    if size > _TAN_PI_OVER_8:
        angle, above, below = math.pi / 4, size - 1.0, size + 1.0
    if size > 1 / _TAN_PI_OVER_8:
        angle, above, below = math.pi / 2, -1.0, size
    r = above / below
    return math.copysign(angle + (r + r * (r * r) * _polynomial(_ARCTAN, r * r)), x)
