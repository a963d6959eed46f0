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

import numpy as np

from dynsys.arguments import Floats
from dynsys.jit.kernels import kernel
from windfarm.wakes.wake import Place, Rotor, Wake

_WIDTH = 1 / math.sqrt(8)  # σ at x₀
_NO_THRUST = 1e-9  # a C_T below which there is no wake, and δ would divide by zero

# As in FLORIS: how far turbulence is added, and the deficit from which a point counts as in the
# wake, which is 0.05 m/s of 8.
_ADDED_BEHIND, _ADDED_ASIDE = 15.0, 2.0
_COVERED = 0.00625

# The footprint. The largest deflection and added turbulence are generous estimates.
_NEGLIGIBLE = 5e-4  # a deficit: 4 mm/s of 8 m/s, and less once it is added in squares
_MAX_DEFLECTION, _MAX_ADDED = 1.2, 0.16
_CENTRE_BOUND = 14  # far downwind the deficit at the centre is C_T/(16 σ²), so below 1/(14 σ²)


def _footprint(behind: Floats, aside: Floats, radius: Floats, ambient: float) -> Floats:
    """Where the fastest-growing wake, fully deflected, has more than a negligible deficit."""
    width = _WIDTH + (0.38 * math.hypot(ambient, _MAX_ADDED) + 0.004) * behind
    gap = (np.abs(aside) - radius / 2 - _MAX_DEFLECTION).clip(0)
    bound = np.exp(-0.5 * (gap / width) ** 2) / (_CENTRE_BOUND * width**2)
    return np.where((bound > _NEGLIGIBLE) | (gap == 0), 1.0, 0.0)


@kernel(fastmath={"contract", "arcp"})
def _deficit(rotor: Rotor, place: Place) -> tuple[float, float]:
    """The equations above: ``onset`` is x₀, ``growth`` k, ``skew`` ϑ and ``deflection`` δ."""
    a, yaw, x = rotor.induction, rotor.yaw, place.behind
    cosine = math.cos(yaw)
    thrust = 4.0 * a * (1.0 - a) * cosine
    if thrust < _NO_THRUST:
        return 0.0, 0.0
    root = math.sqrt(max(1.0 - thrust, 0.0))
    yawed_root = math.sqrt(max(1.0 - thrust * cosine, 0.0))
    onset = cosine * (1 + root) / (math.sqrt(2) * (2.32 * rotor.turbulence + 0.154 * (1 - root)))
    skew = -0.3 * yaw * (1.0 - yawed_root) / cosine
    if x < onset:
        start = 0.501 * math.sqrt(thrust / 2) * (1 - x / onset)
        sigma_y = start + _WIDTH * cosine * x / onset
        sigma_z = start + _WIDTH * x / onset
        deflection = skew * x
    else:
        growth = 0.38 * rotor.turbulence + 0.004
        sigma_y = growth * (x - onset) + _WIDTH * cosine
        sigma_z = growth * (x - onset) + _WIDTH
        deflection = skew * onset
        if yaw:
            r, q = 1.6 * math.sqrt(8 * sigma_y * sigma_z / cosine), math.sqrt(thrust)
            factor = math.sqrt(cosine) / (14.7 * growth * q) * (2.9 + 1.3 * root - thrust)
            deflection += skew * factor * math.log((1.6 + q) * (r - q) / ((1.6 - q) * (r + q)))
    centre = 1.0 - math.sqrt(max(1.0 - thrust * cosine / (8 * sigma_y * sigma_z), 0.0))
    loss, covered = _over_rotor(
        centre, place.aside - deflection, place.radius / 2, sigma_y, sigma_z
    )
    if x > _ADDED_BEHIND or abs(place.aside) >= _ADDED_ASIDE:
        return loss, 0.0
    induction = (1.0 - yawed_root) / (2 * cosine)
    exponent = 0.8 * math.log(induction) + 0.1 * math.log(rotor.ambient) - 0.32 * math.log(x)
    return loss, 0.5 * math.exp(exponent) * covered


@kernel(inline="always")
def _over_rotor(
    centre: float, offset: float, spacing: float, sigma_y: float, sigma_z: float
) -> tuple[float, float]:
    """On 3 × 3 points: the deficit of the cubic mean of the speed, and the share in the wake."""
    off_hub = math.exp(-0.5 * (spacing / sigma_z) ** 2)
    mean = square = covered = 0.0
    for column in range(-1, 2):
        at_hub = centre * math.exp(-0.5 * ((offset + column * spacing) / sigma_y) ** 2)
        for loss, share in ((at_hub, 1 / 9), (at_hub * off_hub, 2 / 9)):
            mean += share * loss
            square += share * loss * loss
            # A smooth step, or the power would jump with the yaw.
            covered += share * loss**4 / (loss**4 + _COVERED**4)
    # The cubic mean, to second order in the deficit's variance. The divisor is kept from zero.
    return mean - (square - mean * mean) / (1.0 - mean + 1e-9), covered


GAUSSIAN = Wake("Gaussian", _deficit, footprint=_footprint, steers=True)
