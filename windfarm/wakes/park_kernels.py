"""The Park wake model (Xu 2016, section 4.5.1, corrected), as compiled kernels.

    V_j = V∞ (1 − 2 sqrt(Σ_i (a_i c_ij)²)),    c_ij = (R_i / (R_i + k x_ij))² overlap_ij / A_j
    P_j = ½ ρ A_j · 4 a_j (1 − a_j)² · V_j³

The sum runs over the turbines i upstream of j. The weights c_ij² depend on the wind direction
alone, so they are worked out once and kept as the rows of a sparse matrix: entries
``starts[j]`` to ``starts[j + 1]`` of ``sources`` and ``weights`` are the wakes that reach j.
Indices are unsigned, which spares every access numba's test for a negative one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, Ints
from dynsys.jit.kernels import kernel

Indices = NDArray[np.uint32]

#: Fused multiply-adds only: rows are short, and reordering their sums would invite slow gathers.
CONTRACT = {"contract"}

# Metres. Rotors abreast are not upstream of each other, whatever the rounding of a rotation.
ABREAST = 1e-6
_ANGLE_MARGIN = 1e-9  # radians, so that rounding loses no direction at the edge of a wake


@kernel(inline="always")
def _reaches(behind: float, aside: float, radii: float, k: float) -> bool:
    return (behind > ABREAST) & (abs(aside) < radii + k * behind)


@kernel(inline="always")
def _decay(radius: float, behind: float, k: float) -> float:
    ratio = radius / (radius + k * behind)
    return ratio * ratio


@kernel(inline="always")
def _speed_ratio(squares: float) -> float:
    ratio = 1.0 - 2.0 * math.sqrt(squares)
    return 0.0 if ratio < 0.0 else ratio


@kernel(inline="always")
def power_coefficient(a: float) -> float:
    """C_P of an ideal rotor."""
    return 4.0 * a * (1.0 - a) * (1.0 - a)


@kernel(inline="always")
def induction_for(coefficient: float) -> float:
    """The root below 1/3 of 4a(1 − a)² = C_P, by Viète's substitution."""
    sine = math.sin(math.asin(math.sqrt(min(27 / 16 * coefficient, 1.0))) / 3.0)
    return 4 / 3 * sine * sine


@kernel
def _overlap(wake: float, rotor: float, distance: float) -> float:
    """The share of a rotor's disc inside a wake's, given their radii; the discs must meet."""
    if distance <= abs(wake - rotor):
        return 1.0 if wake >= rotor else (wake / rotor) * (wake / rotor)
    total, excess = wake + rotor, wake - rotor
    # Heron's product and atan2 stay accurate at tangency, where the usual arc cosines do not.
    product = (total - distance) * (total + distance) * (distance - excess) * (distance + excess)
    root = math.sqrt(product) if product > 0.0 else 0.0
    wake_angle = math.atan2(root, distance * distance + total * excess)
    rotor_angle = math.atan2(root, distance * distance - total * excess)
    lens = wake * wake * wake_angle + rotor * rotor * rotor_angle - 0.5 * root
    return lens / (math.pi * rotor * rotor)


@kernel
def count_wakes(along: Floats, across: Floats, radius: Floats, k: float, starts: Indices) -> int:
    """Fill ``starts``, and return the number of wakes that reach a rotor."""
    total = 0
    starts[0] = 0
    for j in range(along.size):
        for i in range(along.size):
            if _reaches(along[j] - along[i], across[j] - across[i], radius[i] + radius[j], k):
                total += 1
        starts[j + 1] = total
    return total


@kernel
def weigh_wakes(
    along: Floats, across: Floats, radius: Floats, k: float, sources: Indices, weights: Floats
) -> None:
    """Fill ``sources``, which needs one entry more than was counted, and ``weights``."""
    entry = 0
    for j in range(along.size):
        first = entry
        for i in range(along.size):
            # Written before the test, which then compiles to no branch. The next overwrites a miss.
            sources[entry] = i
            if _reaches(along[j] - along[i], across[j] - across[i], radius[i] + radius[j], k):
                entry += 1
        for e in range(first, entry):
            source = sources[e]
            behind, aside = along[j] - along[source], abs(across[j] - across[source])
            share = _overlap(radius[source] + k * behind, radius[j], aside)
            c = _decay(radius[source], behind, k) * share
            weights[e] = c * c


@kernel
def weigh_places(behind: Floats, aside: Floats, radius: Floats, k: float, out: Floats) -> None:
    """c at rotors or points downwind, with lengths in diameters of the rotor upwind."""
    for e in range(out.size):
        wake, distance = 0.5 + k * behind[e], abs(aside[e])
        share = _overlap(wake, radius[e], distance) if distance < wake + radius[e] else 0.0
        out[e] = _decay(0.5, behind[e], k) * share


@kernel(inline="always")
def _wake_squares(j: int, a: Floats, starts: Indices, sources: Indices, weights: Floats) -> float:
    total, e, end = 0.0, np.uint64(starts[j]), np.uint64(starts[j + 1])
    while e < end:  # rows are short: a `for` would be unrolled, at a loss
        upstream = a[sources[e]]
        total += weights[e] * (upstream * upstream)
        e += np.uint64(1)
    return total


@kernel(inline="always")
def speed_ratios(
    a: Floats, starts: Indices, sources: Indices, weights: Floats, out: Floats
) -> None:
    """V_j / V∞ at each rotor."""
    for j in range(out.size):
        out[j] = _wake_squares(j, a, starts, sources, weights)
    for j in range(out.size):  # a loop of its own, so that the square roots vectorize
        out[j] = _speed_ratio(out[j])


@kernel(inline="always")
def power(
    a: Floats, starts: Indices, sources: Indices, weights: Floats, free: Floats, out: Floats
) -> None:
    """P_j in watts, where ``free`` is ½ ρ A_j V∞³."""
    speed_ratios(a, starts, sources, weights, out)
    for j in range(out.size):
        v = out[j]
        out[j] = free[j] * power_coefficient(a[j]) * (v * v * v)


@kernel(fastmath=CONTRACT)
def power_of_rows(
    a: Floats, starts: Indices, sources: Indices, weights: Floats, free: Floats, out: Floats
) -> bool:
    """``power`` for each row of a flattened table; false if an entry is not a fraction."""
    n, fractions = free.size, True
    for first in range(0, a.size, n):
        power(a[first : first + n], starts, sources, weights, free, out[first : first + n])
    for i in range(a.size):
        fractions &= abs(a[i]) <= 1.0
    return fractions


@kernel
def add_wake_squares(
    places: Floats, radius: Floats, k: float, angles: Floats, a: Floats, out: Floats
) -> None:
    """Σ_i (a_i c_ij)² at many wind directions, given as increasing ``angles`` in [0, 2π).

    ``a`` and ``out`` have a row for each. A pair of turbines is visited only at the angles near
    the line through both.
    """
    count, sines, cosines, opening = angles.size, np.sin(angles), np.cos(angles), math.atan(k)
    for j in range(radius.size):
        for i in range(radius.size):
            if i == j:
                continue
            east, north = places[0, j] - places[0, i], places[1, j] - places[1, i]
            radii = radius[i] + radius[j]
            # The wake of i reaches j at the angles from ``lowest`` to ``lowest + 2 * half``.
            half = opening + math.asin(min(radii / math.hypot(east, north), 1.0)) + _ANGLE_MARGIN
            lowest = (math.atan2(-east, -north) - half) % math.tau
            first = np.searchsorted(angles, lowest)
            for visit in range(first, first + count):
                n, past_north = visit, 0.0
                if visit >= count:
                    n, past_north = visit - count, math.tau
                if angles[n] + past_north > lowest + 2 * half:
                    break
                behind = -sines[n] * east - cosines[n] * north
                aside = abs(cosines[n] * east - sines[n] * north)
                if _reaches(behind, aside, radii, k):
                    share = _overlap(radius[i] + k * behind, radius[j], aside)
                    out[n, j] += (a[n, i] * _decay(radius[i], behind, k) * share) ** 2


@kernel
def total_and_gradient(
    a: Floats, starts: Indices, sources: Indices, weights: Floats, free: Floats, out: Floats
) -> float:
    """Return ΣP, and add its gradient to ``out``."""
    total = 0.0
    for j in range(a.size):
        squares = _wake_squares(j, a, starts, sources, weights)
        v = _speed_ratio(squares)
        unwaked = free[j] * power_coefficient(a[j])
        total += unwaked * v * v * v
        out[j] += free[j] * 4.0 * (1.0 - a[j]) * (1.0 - 3.0 * a[j]) * v * v * v
        if squares > 0.0:
            slope = -6.0 * unwaked * v * v / math.sqrt(squares)
            for e in range(starts[j], starts[j + 1]):
                out[sources[e]] += slope * weights[e] * a[sources[e]]
    return total


@kernel
def limited_totals(
    set_points: Floats,
    starts: Indices,
    sources: Indices,
    weights: Floats,
    downwind: Ints,
    swept: Floats,
    limits: Floats,
    speeds: Floats,
    a: Floats,
    out: Floats,
) -> None:
    """The farm's power at each free wind speed, when turbines keep to their limits.

    ``swept`` is ½ ρ A_j, and the rows of ``limits`` are cut-in, cut-out and rated power. A turbine
    outside its range of speeds stops. One above its rating lowers its induction ``a`` to hold that
    power, which weakens its wake too; so turbines are visited in the order ``downwind``.
    """
    cut_in, cut_out, rated = limits[0], limits[1], limits[2]
    for s in range(speeds.size):
        out[s] = 0.0
        for j in downwind:
            v = speeds[s] * _speed_ratio(_wake_squares(j, a, starts, sources, weights))
            a[j] = set_points[j] if cut_in[j] <= v <= cut_out[j] else 0.0
            wind = swept[j] * v * v * v
            made = wind * power_coefficient(a[j])
            if made > rated[j]:
                made = rated[j]
                a[j] = induction_for(made / wind)
            out[s] += made


@kernel
def field_ratios(
    a: Floats,
    rotors: Floats,
    radius: Floats,
    k: float,
    points: Floats,
    out: Floats,
) -> None:
    """V / V∞ at points. Places are given as rows of distances along and across the wind."""
    for p in range(out.size):
        squares = 0.0
        for i in range(a.size):
            behind = points[0, p] - rotors[0, i]
            if _reaches(behind, points[1, p] - rotors[1, i], radius[i], k):
                deficit = a[i] * _decay(radius[i], behind, k)
                squares += deficit * deficit
        out[p] = _speed_ratio(squares)
