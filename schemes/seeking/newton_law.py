"""The equations of `NewtonSeeking`, in amplitudes of the dither and in a cost of order one."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.block import Block, with_timekeeping
from dynsys.blocks.system import System
from dynsys.evaluation.spec import Timekeeping
from dynsys.jit.arrays import copy_into, fill, raveled
from dynsys.jit.kernels import inner, kernel
from schemes.seeking.scheme import UpdateLaw

# These were found by trial.
FLOOR = 0.02  # the least curvature that a step uses, relative to the initial one
SPEED = 4.0  # amplitudes that θ may move in a time constant of the filters
_PENALTY = 1e7  # on a step beyond a bound, relative to the initial curvature
_SLOPE_TIME_CONSTANTS = 6  # of the filters, in which G finds the slope before H may learn
_LEVEL_SCALE = 1e3  # of η, in the cost's change over an amplitude; it only sets a tolerance


class _Coordinates(NamedTuple):
    axes: Floats  # B
    inverse: Floats  # B⁻¹
    whitening: Floats  # W, with W H W = I for the initial H
    unit: float  # of the cost in z; negative to maximize


def block(
    law: UpdateLaw,
    axes: Floats,
    hessian: Floats,
    *,
    sign: float,
    gain: float,
    low_pass: float,
    hessian_rate: float,
) -> System:
    """From ``z`` to ``theta``. ``axes`` is B, and ``sign`` turns z into a cost."""
    size = len(axes)
    initial = sign * axes.T @ hessian @ axes
    unit = float(np.trace(initial)) / size
    values, vectors = np.linalg.eigh(initial / unit)
    whitening = vectors / np.sqrt(values) @ vectors.T
    learning_from = law.warm_up + _SLOPE_TIME_CONSTANTS / low_pass
    block = Block(
        "Newton step",
        states={
            "theta": law.theta0,
            "z_start": [0.0],
            "eta": [0.0],
            "G": np.zeros(size),
            "H": initial / unit,
        },
        inputs={"z": 1, "_reference": law.dither.amplitude.shape},
        outputs={"_velocity": size, "gradient": size, "hessian": (size, size)},
        parameters={
            "frame": _Coordinates(axes, np.linalg.inv(axes), whitening, sign * unit),
            "limits": tuple(bound.ravel() for bound in law.theta_bounds),
            "warm_up": law.warm_up,
            "learning_from": learning_from,
            "gain": gain,
            "low_pass": low_pass,
            "hessian_rate": hessian_rate,
            "speed": SPEED * low_pass,
        },
        output=[_newton_velocity, _in_own_units],
        derivative=_estimate,
        initial=_note_start,
        breakpoints=[law.warm_up, learning_from],
        rate=(size + 1) * low_pass + 8 * size * hessian_rate,  # at which η, G and H undo an error
        scales={"theta": np.abs(axes).sum(axis=1).reshape(law.theta0.shape), "eta": _LEVEL_SCALE},
    )
    return with_timekeeping(block, Timekeeping(from_start=True))


@kernel
def _note_start(z: Floats, z_start: Floats) -> None:
    z_start[0] = z[0]


@inner
def _product(left: Floats, right: Floats) -> Floats:
    """``left @ right``, for matrices too small for BLAS."""
    out = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                out[i, j] += left[i, k] * right[k, j]
    return out


@inner
def _applied(matrix: Floats, vector: Floats) -> Floats:
    """``matrix @ vector``."""
    return _product(matrix, vector.reshape(vector.size, 1)).ravel()


@inner
def _cholesky(matrix: Floats, floor: float) -> Floats:
    """The lower factor, with pivots of at least ``floor`` in place of those that are not."""
    lower = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(abs(rest), floor)) if i == j else rest / lower[j, j]
    return lower


@inner
def _solve(lower: Floats, x: Floats) -> None:
    """Overwrite x with (L Lᵀ)⁻¹ x."""
    for i in range(x.size):
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] /= lower[i, i]
    for i in range(x.size - 1, -1, -1):
        for k in range(i + 1, x.size):
            x[i] -= lower[k, i] * x[k]
        x[i] /= lower[i, i]


@inner
def _bounded_step(
    curvature: Floats, slope: Floats, axes: Floats, centre: Floats, limits: tuple[Floats, Floats]
) -> Floats:
    """The least of a quadratic in p with centre + axes p within limits, by a stiff penalty."""
    size = slope.size
    step = np.empty(size)
    targets = np.full(size, np.nan)  # the moves to the active limits; NaN where none is active
    for _ in range(size + 2):
        matrix = curvature.copy()
        for j in range(size):
            step[j] = -slope[j]
        for i in range(size):
            if not np.isnan(targets[i]):
                weight = _PENALTY / _applied(axes, axes[i])[i]
                for j in range(size):
                    step[j] += weight * axes[i, j] * targets[i]
                    for k in range(size):
                        matrix[j, k] += weight * axes[i, j] * axes[i, k]
        _solve(_cholesky(matrix, 0.0), step)
        move = _applied(axes, step)
        changed = False
        for i in range(size):
            allowed = min(max(move[i], limits[0][i] - centre[i]), limits[1][i] - centre[i])
            is_active = allowed != move[i]
            was_active = not np.isnan(targets[i])
            if is_active != was_active:
                changed = True
            targets[i] = allowed if is_active else np.nan
        if not changed:
            break
    return step


@kernel
def _newton_velocity(
    t: float,
    theta: Floats,
    G: Floats,
    H: Floats,
    frame: _Coordinates,
    limits: tuple[Floats, Floats],
    gain: float,
    speed: float,
    warm_up: float,
    _velocity: Floats,
) -> None:
    if t < warm_up:
        fill(_velocity, 0.0)
        return
    whitening = frame.whitening
    lower = _cholesky(_product(whitening, _product(H, whitening)), FLOOR)
    curvature, slope = _product(lower, lower.T.copy()), _applied(whitening, G)
    axes = _product(frame.axes, whitening)
    step = _applied(whitening, _bounded_step(curvature, slope, axes, raveled(theta), limits))
    rate = gain / max(1.0, gain * _norm(step) / speed)
    for k in range(step.size):
        _velocity[k] = rate * step[k]


@inner
def _norm(vector: Floats) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return float(np.sqrt(total))


@kernel
def _in_own_units(
    G: Floats, H: Floats, frame: _Coordinates, gradient: Floats, hessian: Floats
) -> None:
    scaled = frame.inverse.T.copy()
    for i in range(scaled.size):
        scaled.flat[i] *= frame.unit
    copy_into(gradient, _applied(scaled, G))
    copy_into(hessian, _product(scaled, _product(H, frame.inverse)))


@kernel
def _estimate(
    t: float,
    z: Floats,
    _reference: Floats,
    _velocity: Floats,
    z_start: Floats,
    eta: Floats,
    G: Floats,
    H: Floats,
    frame: _Coordinates,
    low_pass: float,
    hessian_rate: float,
    learning_from: float,
    d_theta: Floats,
    d_eta: Floats,
    d_G: Floats,
    d_H: Floats,
) -> None:
    s, v = _applied(frame.inverse, raveled(_reference)), _velocity
    Hs, Hv = _applied(H, s), _applied(H, v)
    e = (z[0] - z_start[0]) / frame.unit - eta[0]
    for i in range(s.size):
        e -= G[i] * s[i] + Hs[i] * s[i] / 2 - H[i, i] / 4
    # While θ travels, the errors of η and G would disturb H.
    learning = hessian_rate / (1 + 4 * _norm(v) / low_pass) if t >= learning_from else 0.0
    copy_into(d_theta, _applied(frame.axes, v))
    d_eta[0] = low_pass * e
    for i in range(s.size):
        d_eta[0] += G[i] * v[i]
        d_G[i] = 2 * low_pass * e * s[i] + Hv[i]
        for j in range(s.size):
            d_H[i, j] = learning * e * (16 * (s[i] ** 2 - 0.5) if i == j else 4 * s[i] * s[j])
