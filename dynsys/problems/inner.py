"""The prox of a cost that has no closed form, by accelerated proximal gradient steps."""

import math
from functools import cache
from typing import Any

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.problems.routine import Function, Routine, compiled_if

TOLERANCE = 1e-13  # near rounding, so that an iterated prox serves as well as a formula
_SMALLEST_MOVE = 4e-16  # relative; about two units in the last place


def inner_prox(
    gradient: Routine,
    curvatures: tuple[Floats, Floats],
    dimension: int,
    step: Floats,
    regularizer: Routine | None = None,
) -> Routine:
    """The prox of step · (f_i + r_i), as a routine with the inputs v and a guess."""
    mu, L = curvatures
    if not np.isfinite(L).all():
        raise InputError(
            "The prox of a cost that is not smooth cannot be found from its subgradients. Pass "
            "prox= to costs.Custom, or use discrete.DGD with a decaying step."
        )
    prox = regularizer or Routine(_unchanged, ())
    short = 1.0 / (L + 1.0 / step)
    condition = (1.0 + step * L) / (1.0 + step * mu)
    work = np.zeros((3, len(step), dimension))
    function = _solver(gradient.function, prox.function, 4 + len(gradient.data))
    return Routine(function, (step, short, condition, work, *gradient.data, *prox.data))


@kernel
def _unchanged(data: Any, x: Floats, step: Floats, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        for c in range(x.shape[1]):
            out[i, c] = x[i, c]


@cache
def _solver(gradient: Function, prox: Function, split: int) -> Function:
    @compiled_if((gradient, prox))
    def solve(data: Any, v: Floats, guess: Floats, out: Floats, start: int, stop: int) -> None:
        step, short, condition, work = data[:4]
        y, z, new = work[0], work[1], work[2]
        for i in range(start, stop):
            root = math.sqrt(condition[i])
            momentum = (root - 1.0) / (root + 1.0)
            # A move of δ in one step leaves an error of at most δ times the condition number.
            enough = max(TOLERANCE / condition[i], _SMALLEST_MOVE) ** 2
            for c in range(v.shape[1]):
                y[i, c] = out[i, c] = guess[i, c]
            for _ in range(10 + int(80 * root)):
                gradient(data[4:split], y, z, i, i + 1)
                for c in range(v.shape[1]):
                    z[i, c] = y[i, c] - short[i] * (z[i, c] + (y[i, c] - v[i, c]) / step[i])
                prox(data[split:], z, short, new, i, i + 1)
                moved = size = 0.0
                for c in range(v.shape[1]):
                    moved += (new[i, c] - y[i, c]) ** 2
                    size += new[i, c] ** 2 + (v[i, c] * short[i] / step[i]) ** 2
                    y[i, c] = new[i, c] + momentum * (new[i, c] - out[i, c])
                    out[i, c] = new[i, c]
                if not moved > enough * size:
                    break

    return solve
