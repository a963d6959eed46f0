"""The Gaussian wake of Bastankhah and Porté-Agel (2016), with the constants of FLORIS.

Lengths are in diameters, I is the turbulence at the rotor, and C_T = 4a(1 − a) cos γ::

    x₀ = cos γ (1 + √(1 − C_T)) / (√2 (2.32 I + 0.154 (1 − √(1 − C_T)))),     k = 0.38 I + 0.004
    σ_y = k (x − x₀) + cos γ/√8,     σ_z = k (x − x₀) + 1/√8
    ΔV/V∞ = (1 − √(1 − C_T cos γ / (8 σ_y σ_z))) exp(−(y − δ)²/2σ_y² − z²/2σ_z²)
    ϑ = −0.3 γ (1 − √(1 − C_T cos γ)) / cos γ,     r = 1.6 √(8 σ_y σ_z / cos γ),     q = √C_T
    δ = ϑ x₀ + (ϑ/14.7) √(cos γ/(k² C_T)) (2.9 + 1.3 √(1 − C_T) − C_T)
        · ln[(1.6 + q)(r − q) / ((1.6 − q)(r + q))]

Before x₀ the widths grow linearly from 0.501 √(C_T/2), and δ = ϑ x. The added turbulence is Crespo
and Hernández's, 0.5 a^0.8 I₀^0.1 x^−0.32, times the share of the rotor that the wake covers.
"""

import math

from dynsys.arguments import Floats
from dynsys.jit import elementary
from dynsys.jit.kernels import kernel
from windfarm.wakes.wake import Place, Rotor, Wake

_WIDTH = 1 / math.sqrt(8)  # σ at x₀
_NO_THRUST = 1e-9  # a C_T below which there is no wake, and δ would divide by zero
_OUTSIDE = 6.0  # widths σ from its centre, where a wake has 2e-8 of its deficit and counts as none

# As in FLORIS: how far turbulence is added, and the deficit from which a point counts as in the
# wake, which is 0.05 m/s of 8.
_ADDED_BEHIND, _ADDED_ASIDE = 15.0, 2.0
_COVERED = 0.00625

# The footprint. The largest deflection and added turbulence are generous estimates.
_NEGLIGIBLE = 5e-4  # a deficit: 4 mm/s of 8 m/s, and less once it is added in squares
_MAX_DEFLECTION, _MAX_ADDED = 1.2, 0.16
_CENTRE_BOUND = 14  # far downwind the deficit at the centre is C_T/(16 σ²), so below 1/(14 σ²)

_inline = kernel(fastmath={"contract", "arcp"}, forceinline=True, borrows=True)


@kernel(fastmath={"contract", "arcp"}, borrows=True)
def _footprint(
    behind: Floats, aside: Floats, radius: Floats, ambient: float, expansion: float, weight: Floats
) -> None:
    """Where the fastest-growing wake, fully deflected, has more than a negligible deficit."""
    growth = 0.38 * math.hypot(ambient, _MAX_ADDED) + 0.004
    for e in range(weight.size):
        width = _WIDTH + growth * behind[e]
        gap = max(abs(aside[e]) - radius[e] / 2 - _MAX_DEFLECTION, 0.0)
        profile = _profile(gap / width)
        is_felt = profile > _NEGLIGIBLE * _CENTRE_BOUND * width * width
        weight[e] = 1.0 if is_felt | (gap == 0) else 0.0


@_inline
def _deficit(rotor: Rotor, place: Place) -> tuple[float, float]:
    """The equations above: ``onset`` is x₀, ``growth`` k, ``skew`` ϑ and ``deflection`` δ.

    It has no call and no early return, so that a loop over it is vectorized.
    """
    a, yaw, x = rotor.induction, rotor.yaw, place.behind
    cosine = elementary.sine(yaw, 1)
    has_wake = 4.0 * a * (1.0 - a) * cosine >= _NO_THRUST
    thrust = max(4.0 * a * (1.0 - a) * cosine, _NO_THRUST)
    root = math.sqrt(max(1.0 - thrust, 0.0))
    yawed_root = math.sqrt(max(1.0 - thrust * cosine, 0.0))
    onset = cosine * (1 + root) / (math.sqrt(2) * (2.32 * rotor.turbulence + 0.154 * (1 - root)))
    skew = -0.3 * yaw * (1.0 - yawed_root) / cosine
    growth = 0.38 * rotor.turbulence + 0.004

    near, far = min(x / onset, 1.0), max(x - onset, 0.0)
    widening = 0.501 * math.sqrt(thrust / 2) * (1 - near) + growth * far
    sigma_y = widening + _WIDTH * cosine * near
    sigma_z = widening + _WIDTH * near
    r, q = max(1.6 * math.sqrt(8 * sigma_y * sigma_z / cosine), 1.6), math.sqrt(thrust)
    factor = math.sqrt(cosine) / (14.7 * growth * q) * (2.9 + 1.3 * root - thrust)
    bend = factor * elementary.log((1.6 + q) * (r - q) / ((1.6 - q) * (r + q)))
    deflection = skew * (x if x < onset else onset + bend)

    centre = 1.0 - math.sqrt(max(1.0 - thrust * cosine / (8 * sigma_y * sigma_z), 0.0))
    offset, spacing = place.aside - deflection, place.radius / 2
    loss, covered = _over_rotor(centre, offset, spacing, sigma_y, sigma_z)
    # a^0.8 I₀^0.1 x^−0.32, as the 50th root of whole powers, which takes one logarithm for three.
    induction = (1.0 - yawed_root) / (2 * cosine)
    product = max(induction**40 * rotor.ambient**5 / x**16, elementary.SMALLEST_NORMAL)
    added = 0.5 * elementary.exp(elementary.log(product) / 50) * covered

    is_inside = has_wake & (abs(offset) - spacing <= _OUTSIDE * sigma_y)
    adds = is_inside & (x <= _ADDED_BEHIND) & (abs(place.aside) < _ADDED_ASIDE)
    return (loss if is_inside else 0.0), (added if adds else 0.0)


@_inline
def _over_rotor(
    centre: float, offset: float, spacing: float, sigma_y: float, sigma_z: float
) -> tuple[float, float]:
    """On 3 × 3 points: the deficit of the cubic mean of the speed, and the share in the wake."""
    off_hub = _profile(spacing / sigma_z)
    left = centre * _profile((offset + spacing) / sigma_y)
    middle = centre * _profile(offset / sigma_y)
    right = centre * _profile((offset - spacing) / sigma_y)
    mean = (left + middle + right) * (1 + 2 * off_hub) / 9
    square = (left**2 + middle**2 + right**2) * (1 + 2 * off_hub**2) / 9
    covered = (_covered(left, off_hub) + _covered(middle, off_hub) + _covered(right, off_hub)) / 3
    # The cubic mean, to second order in the deficit's variance. The divisor is kept from zero.
    return mean - (square - mean * mean) / (1.0 - mean + 1e-9), covered


@_inline
def _profile(widths: float) -> float:
    return elementary.exp(-0.5 * min(abs(widths), 2 * _OUTSIDE) ** 2)


@_inline
def _covered(at_hub: float, off_hub: float) -> float:
    """Of a column of three points. A smooth step, or the power would jump with the yaw."""
    level, off_level = at_hub**4, (at_hub * off_hub) ** 4
    return (level / (level + _COVERED**4) + 2 * off_level / (off_level + _COVERED**4)) / 3


GAUSSIAN = Wake("Gaussian", _deficit, footprint=_footprint, steers=True)
