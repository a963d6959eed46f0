"""What fits in the memory of this machine."""

import os
from functools import cache

import numpy as np

from dynsys.arguments import SparseMatrix
from dynsys.errors import InputError

#: A Jacobian's entry takes about 100 bytes with its pattern, copies and factors, and all of those
#: may have a quarter of the memory.
_BYTES_PER_ENTRY = 400


class TooDenseError(InputError):
    """A Jacobian or its pattern would not fit in memory."""


@cache
def physical_memory() -> float:
    """In bytes."""
    if not hasattr(os, "sysconf"):
        return 64e9
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def entries_fit(entries: float) -> bool:
    """Whether a Jacobian with so many entries does."""
    return entries * _BYTES_PER_ENTRY <= physical_memory()


def require_fit(entries: float) -> None:
    """Refuse a Jacobian with too many entries."""
    if not entries_fit(entries):
        raise TooDenseError(
            f"The Jacobian of this loop would have {entries:.2g} entries or more, too many for the "
            f"{physical_memory() / 1e9:.0f} GB of memory here. If most are zero, declare that with "
            'sparsity=, or write the block as dynsys.Equations. "RK45" and "compiled" need none.'
        )


def product_entries(left: SparseMatrix, right: SparseMatrix) -> float:
    """A bound on the stored entries of the product of two CSR matrices, without forming it."""
    terms = np.diff(right.indptr)[left.indices].sum(dtype=np.float64)
    return float(min(terms, left.shape[0] * right.shape[1]))
