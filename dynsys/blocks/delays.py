"""The delays that a block asks for, checked."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Shape, listing, per_entry
from dynsys.errors import InputError
from dynsys.evaluation.spec import Delay

#: A source and its delays, and for a gather the entries to read.
DelayLike = tuple[str, ArrayLike] | tuple[str, ArrayLike, ArrayLike]


def checked_delay(
    block: str, name: str, given: DelayLike, signals: Mapping[str, Shape]
) -> tuple[Delay, Shape]:
    """The delay, and the shape of the signal that it gives."""
    subject = f"'{name}' in block '{block}'"
    if not (isinstance(given, tuple | list) and len(given) in (2, 3) and isinstance(given[0], str)):
        raise InputError(
            f"The delayed signal {subject} must be (source, delay) or (source, delays, entries), "
            f"got {given!r:.60}."
        )
    source, seconds, *gather = given
    if source not in signals:
        raise InputError(
            f"The delayed signal {subject} reads '{source}', which the block does not have; it has "
            f"{listing(signals) or 'nothing'}. Declare another block's signal as an input."
        )
    size = math.prod(signals[source])
    entries = np.atleast_1d(gather[0]) if gather else np.arange(size).reshape(signals[source])
    if entries.size and (
        entries.dtype.kind not in "iu" or entries.min() < 0 or entries.max() >= size
    ):
        raise InputError(
            f"The entries of {subject} must be integers from 0 to {size - 1}, which count through "
            f"'{source}'; got {entries.tolist()!r:.60}."
        )
    delays = per_entry(seconds, entries.shape, f"The delay of {subject}", sign="non-negative")
    return Delay(source, entries.astype(np.int64).ravel(), delays.ravel()), entries.shape
