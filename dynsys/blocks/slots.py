"""The discontinuities of signals that are constant over equal slots of time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dynsys.arguments import Floats


def slot_ends(length: float) -> Callable[[float, float], Floats]:
    """The ``breakpoints`` of a block whose slots have this length."""
    return partial(_multiples, length)


def _multiples(length: float, start: float, end: float) -> Floats:
    return length * np.arange(np.floor(start / length), np.ceil(end / length) + 1)
