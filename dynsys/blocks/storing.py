"""Copying what a user's function returned into the array that a block must fill."""

import numpy as np
from numba.extending import overload

from dynsys.arguments import Floats, fits
from dynsys.errors import InputError
from dynsys.jit.answers import as_array


def store(out: Floats, value: object, source: str) -> None:
    """Copy what ``source`` returned into ``out``, which it must fit; works in kernels too."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{source} must return real numbers, got {value!r:.80}.")
    if array.shape != out.shape:
        if not fits(array.shape, out.shape):
            raise InputError(f"{source} returned shape {array.shape}, but {out.shape} is needed.")
        array = array.reshape(out.shape)
    out[...] = array


@overload(store)
def _store_compiled(out, value, source):  # type: ignore[no-untyped-def]
    def implementation(out, value, source):  # type: ignore[no-untyped-def]
        array = as_array(value)
        if array.size != out.size or (*array.shape, 1)[0] not in (1, out.shape[0]):
            raise ValueError  # the call is repeated in Python, which words the message
        flat = out.ravel()
        for k, number in enumerate(array.ravel()):
            flat[k] = number

    return implementation
