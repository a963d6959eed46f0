"""What cannot be traced, where the user's function does it, and how to write it instead."""

import linecache
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

from dynsys.errors import PACKAGES

_LIBRARIES = {*PACKAGES, "numpy", "scipy", "contextlib", "functools"}

BRANCH = (
    "it branches on a value that changes during the run, so one branch would be taken for good. "
    "Write np.where(condition, a, b) for `if`, np.maximum and np.minimum for max and min, "
    "np.clip for limits, and &, | and ~ for `and`, `or` and `not`"
)
NUMBER = (
    "it turns a value that changes during the run into a plain number, which would then stay "
    "fixed. Write np.sin for math.sin, and so on; leave out float(); index an array with "
    "x.astype(int). To fill an array, make it in the function, as np.zeros(n) or np.zeros_like(x)"
)
SELECTION = (
    "the length of its result would change during the run. Keep all entries, as in "
    "np.where(mask, x, 0)"
)
ENTRIES = (
    "it takes the entries of a matrix of a Messages, and what they multiply would not be sent. "
    "Write network.laplacian @ x, network.incidence.T @ x for the differences along the links, "
    "and network.adjacency.sum(axis=1) for each agent's total strength"
)
GROUPING = (
    "in a product such as L @ M @ y over Messages, either M or M @ y may be what agents send. "
    "Write L @ (M @ y) to send the product, or (L @ M).copy() @ y to send M"
)
DRAW = (
    "its random draw would be made only once. Take noise as an input, from "
    "dynsys.Signal.noise, and draw a random parameter outside the function"
)
STATE = (
    "{name} would change only once. Keep what must last in a state: with period=, return "
    '"next_count": count + 1. To record a value, return it as an output. Make work arrays '
    "within the function"
)
UNREPEATABLE = (
    "a second call uses other numbers than the first, as after a random draw, a counter or a look "
    "at the clock. Take noise as an input, from dynsys.Signal.noise, count in a state, and read "
    "the time as t"
)
_PASS_THE_NETWORK = (
    "Pass the network as a parameter of its own, and a networkx graph as dynsys.Network(graph)"
)
#: For a part of the message of an error, what is likely to mend it.
_HINTS = {
    "read-only": "Parameters and outer arrays stay as they are; assign into a copy",
    "inhomogeneous": "An input of size 1 is a vector: read it as u[0], or give it the shape ()",
    "ufunc 'bitwise_": "Write ** for a power, and put each comparison in parentheses",
    "'NotImplementedType'": "Write A * x for a sparse matrix's A.multiply(x)",
    "' object has no attribute 'laplacian": _PASS_THE_NETWORK,
    "' object has no attribute 'incidence": _PASS_THE_NETWORK,
    "' object has no attribute 'adjacency": _PASS_THE_NETWORK,
}


def described(error: BaseException) -> str:
    """An error's kind and message, with a remedy for the usual mistakes."""
    text = str(error).rstrip(".")
    hints = [hint for part, hint in _HINTS.items() if part in text]
    return ". ".join([f"{type(error).__name__}: {text}", *hints])


def place_in(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The first of these lines that is the user's, for a message; empty if none is."""
    for frame, line in frames:
        if frame.f_globals.get("__name__", "").startswith("dynsys.equations"):
            break  # what lies beyond has called the toolkit, and is not the function
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            path = frame.f_code.co_filename
            text = linecache.getline(path, line, frame.f_globals).strip()
            return f"line {line} of {Path(path).name}" + (f", `{text}`" if text else "")
    return ""


def place_now() -> str:
    """The user's line that is running."""
    return place_in(traceback.walk_stack(sys._getframe()))


def place_of(error: BaseException) -> str:
    """The user's line at which an exception was raised."""
    return place_in(reversed(list(traceback.walk_tb(error.__traceback__))))
