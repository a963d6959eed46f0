"""Random stable plants with a known optimum: lags, zeros, delay, feedthrough, noise, any units."""

from types import SimpleNamespace

import control
import numba
import numpy as np

import dynsys
import plants


@numba.njit
def _bowl(u, best, width, root, skew, level, unit, z):
    """A quadratic in the first direction's place becomes e^x − x − 1 by ``skew``."""
    total = 0.0
    for i in range(u.size):
        along = 0.0
        for j in range(u.size):
            along += root[i, j] * (u[j] - best[j]) / width[j]
        x = skew * along
        total += (np.expm1(x) - x) / skew**2 if skew and not i else along**2 / 2
    z[0] = unit * (level + total)


def _dynamics(rng, time):
    """A stable filter with unit gain at rest."""
    s, lag = control.tf("s"), time * rng.uniform(0.3, 1)
    kind = rng.choice(["lag", "two lags", "resonance", "lead", "inverse response", "feedthrough"])
    return kind, {
        "lag": 1 / (time * s + 1),
        "two lags": 1 / (time * s + 1) / (lag * s / 3 + 1),
        "resonance": 1 / ((time * s) ** 2 + 2 * rng.uniform(0.15, 0.7) * time * s + 1),
        "lead": (rng.uniform(1, 4) * time * s + 1) / (time * s + 1) / (lag * s + 1),
        "inverse response": (1 - rng.uniform(0.3, 2) * time * s) / (time * s + 1) / (lag * s + 1),
        "feedthrough": (rng.uniform(-2, 3) * time * s + 1) / (time * s + 1),
    }[kind]


def random_plant(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 1, 2, 3])
    width, time = 10 ** rng.uniform(-3, 3, size), 10 ** rng.uniform(-2, 3)
    unit = 10 ** rng.uniform(-5, 6) * rng.choice([-1, 1])
    lower = width * rng.uniform(-2, 2, size)
    best, start = (lower + width * rng.uniform(0.15, 0.85, size) for _ in range(2))
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    root = np.sqrt(10 ** rng.uniform(0, 1.3, (size, 1))) * rotation
    parameters = {"best": best, "width": width, "root": root, "unit": unit}
    parameters |= {"skew": rng.choice([0.0, 1.0]) * rng.uniform(-1, 1), "level": rng.normal(0, 3)}
    plant = dynsys.Block(
        "bowl", inputs={"u": size}, outputs={"z": 1}, parameters=parameters, output=_bowl
    )
    parts = []
    for wrapper in (plants.Actuated, plants.Filtered):
        if rng.random() < 0.65:
            kind, model = _dynamics(rng, time * rng.uniform(0.5, 2))
            plant, parts = wrapper(plant, model), [*parts, f"{wrapper.__name__} by {kind}"]
    if rng.random() < 0.4:
        plant, parts = plants.Delayed(plant, time * rng.uniform(0.2, 4)), [*parts, "delay"]
    if rng.random() < 0.5:
        deviation = 10 ** rng.uniform(-4, -2.2)
        hold = (time if parts else 1) * rng.uniform(0.1, 1)
        plant = plants.Noisy(plant, abs(unit) * deviation, hold=hold, seed=seed)
        parts.append(f"noise {deviation:.1g}")
    options = {"theta0": start, "bounds": (lower, lower + width), "maximize": unit < 0}
    return SimpleNamespace(plant=plant, options=options, best=best, width=width, parts=parts)
