"""Local D-SPA on a Park farm with ideal rotors, as a vectorized NumPy script in fixed steps."""

import numpy as np

import schemes
import windfarm
from dynsys.arguments import Floats, Ints

SPEED, LAG, STEP = 8.0, 5.0, 5.0


def _wakes(farm: windfarm.Farm) -> tuple[Ints, Ints, Floats, Floats]:
    """For wind from 270°: who is waked by whom, the deficit for a unit induction, and the steps."""
    behind, aside = farm.x[:, None] - farm.x, np.abs(farm.y[:, None] - farm.y)
    r = farm.diameter[0] / 2
    j, i = np.nonzero((behind > 0) & (aside < 2 * r + 0.04 * behind))
    big, d = r + 0.04 * behind[j, i], aside[j, i].clip(1e-9)
    angles = [
        np.arccos(((d**2 + p**2 - q**2) / (2 * d * p)).clip(-1, 1)) for p, q in ((r, big), (big, r))
    ]
    lens = sum(p**2 * (a - np.sin(2 * a) / 2) for p, a in zip((r, big), angles, strict=True))
    return j, i, 2 * (r / big) ** 2 * lens / (np.pi * r**2), behind[j, i] / SPEED / STEP


def closed_loop(
    farm: windfarm.Farm, scheme: schemes.LocalDSPA, hours: float, gusts: float
) -> tuple[float, Floats]:
    """The watt-hours, and θ at the end."""
    n, given, steps = farm.turbines, scheme.settings, round(hours * 3600 / STEP)
    waked, source, deficit, travel = _wakes(farm)
    whole, part, depth = travel.astype(int), travel % 1, int(travel.max()) + 3
    swept = 0.5 * 1.225 * np.pi * farm.diameter**2 / 4
    (lower, upper), largest, omega = given["bounds"], given["amplitude"], scheme.frequencies
    window, (j, i) = round(scheme.base_period / STEP), given["influence"].nonzero()
    harmonic = np.round(omega * scheme.base_period / (2 * np.pi))
    phase = np.pi * (harmonic - harmonic.min()) ** 2 / harmonic.min()
    corner, turn = -np.expm1(-np.pi / window), np.exp(1j * omega * STEP)
    shift = (phase + np.angle((turn - 1) / (turn - 1 + corner)))[i] - omega[i] * given["delays"][
        j, i
    ]
    times = STEP * np.arange(window)[:, None]
    dither, listen = np.sin(omega * times + phase), np.sin(omega[i] * times + shift)
    reach, follows, kept = (
        given["gain"] * (upper - lower),
        -np.expm1(-STEP / LAG),
        np.exp(-STEP / 30),
    )

    random = np.random.default_rng(0)
    theta, amplitude, gust = scheme.theta0.copy(), largest.copy(), random.standard_normal(n)
    setting = (theta + amplitude * dither[0]).clip(lower, upper)
    past, products = np.tile(setting, (depth, 1)), np.zeros((window, n))
    level, total, mean, square, logs, squares, energy = np.zeros((7, n))
    for k in range(steps):
        u = (theta + amplitude * dither[k % window]).clip(lower, upper)
        past[k % depth] = setting
        late, early = past[(k - whole) % depth, source], past[(k - whole - 1) % depth, source]
        loss = np.sqrt(np.bincount(waked, (deficit * (late + part * (early - late))) ** 2, n))
        speed = SPEED * (1 + gusts * gust) * (1 - loss)
        z = swept * speed * speed * speed * 4 * setting * (1 - setting) ** 2
        energy += z
        setting = setting + follows * (u - setting)
        if gusts:
            gust = kept * gust + np.sqrt(1 - kept**2) * random.standard_normal(n)
        level = level if k else z
        ripple = z - level
        level = level + corner * ripple
        product = np.bincount(i, ripple[j] * listen[k % window], n) / np.where(
            largest, amplitude, np.inf
        )
        total += product - products[k % window]
        products[k % window] = product
        if k < window:
            continue
        slope = total / window * np.where(total > 0, theta < upper, theta > lower)
        recent = max(1 / (6 * window), 1 / (k - window + 1))
        mean += recent * (np.sign(slope) - mean)
        square += max(1 / window, 1 / (k - window + 1)) * (slope**2 - square)
        log = np.log(square + 1e-300)
        logs += recent * (log - logs)
        steady, decay = mean**2, (logs - log) / 12
        far = given["gain"] * np.abs(slope) > 0.01 * np.abs(decay) * np.sqrt(squares + 1e-300)
        slow = (1 - decay / 0.2).clip(0, 1) * far * (slope * mean > 0)
        squares += (slope**2 * (9 - 8 * steady) - steady**2 * slow * squares) / window
        unit = 1 / np.sqrt(squares + 1e-300)
        theta = (theta + reach * slope * unit / window).clip(lower, upper)
        least = np.minimum(theta - lower, upper - theta).clip(0.05 * largest, 0.2 * largest)
        wanted = (largest * np.sqrt(np.sqrt(square) * unit / 0.2)).clip(least, largest)
        amplitude += (wanted - amplitude) / window
    return energy.sum() * STEP / 3600, theta
