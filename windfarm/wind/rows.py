"""The check that roses and time series make of their columns."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Sign, as_floats
from dynsys.errors import InputError


def per_row(value: ArrayLike | None, rows: int, name: str, sign: Sign = "non-negative") -> Floats:
    """Return one number per row, from that or from one number for all."""
    array = as_floats(value, name, sign=sign)
    if array.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or {rows}: one a row.")
    return np.full(rows, array)
