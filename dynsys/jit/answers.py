"""What a user's function returned, as an array, in Python and in kernels alike."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload


def as_array(value: Any) -> Any:
    """``np.asarray``. Importing PyWake replaces that with something numba cannot compile."""
    return np.asarray(value)


@overload(as_array)
def _compiled(value):  # type: ignore[no-untyped-def]
    if isinstance(value, types.Array):
        return lambda value: value
    return lambda value: np.array(value)
