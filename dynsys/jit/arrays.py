"""Whole-array steps for kernels. numba's own slice assignment is slower to compile and to run."""

from dynsys.arguments import Floats
from dynsys.jit.kernels import inner


@inner
def fill(out: Floats, value: float) -> None:
    """``out[...] = value``."""
    flat = out.ravel()
    for k in range(flat.size):
        flat[k] = value


@inner
def copy_into(out: Floats, source: Floats) -> None:
    """``out[...] = source``."""
    target, values = out.ravel(), source.ravel()
    for k in range(values.size):
        target[k] = values[k]


@inner
def add_scaled(out: Floats, weight: float, term: Floats) -> None:
    """``out += weight * term``."""
    target, values = out.ravel(), term.ravel()
    if weight != 0.0:
        for k in range(target.size):
            target[k] += weight * values[k]
