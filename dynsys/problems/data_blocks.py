"""The agents' blocks of data, as arrays, sparse matrices or data frames, stacked into one."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, Ints, SparseMatrix, as_floats, listing
from dynsys.errors import InputError, warn
from dynsys.problems.routine import offsets_of

#: A matrix or a vector for each agent: stacked, or in a list if their lengths differ.
Blocks = ArrayLike | Sequence[ArrayLike] | Sequence[SparseMatrix]


class Stacked(NamedTuple):
    """All rows, sparse if any block is, with agent i's from ``offsets[i]`` on."""

    offsets: Ints
    rows: Floats | SparseMatrix
    targets: Floats
    #: The names of the columns, if they have any.
    columns: tuple[Hashable, ...] = ()


def stack_rows(matrices: Any, vectors: Any, names: tuple[str, str] = ("A", "b")) -> Stacked:
    """Stack the agents' blocks (A_i, b_i). Data frames take the first one's order of columns."""
    first, second = names
    if sparse.issparse(matrices) or hasattr(matrices, "columns"):
        rows = ".iloc" if hasattr(matrices, "iloc") else ""
        raise InputError(
            f"{first} is one matrix, but each agent needs its own. With parts = numpy.array_split("
            f"range({first}.shape[0]), agents), pass [{first}{rows}[part] for part in parts]."
        )
    if isinstance(matrices, np.ndarray) and matrices.dtype != object:
        return _of_arrays(as_floats(matrices, first), as_floats(vectors, second), first, second)
    if not (hasattr(matrices, "__len__") and hasattr(vectors, "__len__") and len(matrices)):
        raise InputError(f"{first} and {second} must each hold a block for each agent.")
    if len(matrices) != len(vectors):
        raise InputError(f"{first} has {len(matrices)} agents, but {second} has {len(vectors)}.")
    columns = next((tuple(block.columns) for block in matrices if hasattr(block, "columns")), ())
    blocks = [_matrix(block, columns, f"{first}[{i}]") for i, block in enumerate(matrices)]
    values = [as_floats(block, f"{second}[{i}]", ndim=1) for i, block in enumerate(vectors)]
    for i, (block, value) in enumerate(zip(blocks, values, strict=True)):
        if block.shape != (needed := (len(value), max(blocks[0].shape[1], 1))):
            raise InputError(
                f"{first}[{i}] has shape {block.shape}, but needs {needed}: a row for each entry "
                f"of {second}[{i}], and the same columns for every agent."
            )
    if any(map(_in_other_orders, matrices, vectors)):
        warn(
            f"{first} and {second} have the same index in different orders, and are paired by "
            f"position. To pair them by index, pass {second}.loc[{first}.index].",
            UserWarning,
        )
    if any(map(sparse.issparse, blocks)):
        stacked = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    else:
        stacked = np.vstack(blocks)
    return Stacked(offsets_of([len(v) for v in values]), stacked, np.concatenate(values), columns)


def _of_arrays(rows: Floats, targets: Floats, first: str, second: str) -> Stacked:
    if rows.ndim != 3 or not rows.shape[0] * rows.shape[2]:
        raise InputError(
            f"{first} has shape {rows.shape}; it must be (agents, rows, d), or a list with a "
            f"matrix for each agent. numpy.array_split({first}, agents) shares out one matrix."
        )
    if targets.shape != rows.shape[:2]:
        raise InputError(
            f"{second} has shape {targets.shape}, but {first} of shape {rows.shape} needs "
            f"{rows.shape[:2]}."
        )
    offsets = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
    return Stacked(offsets, rows.reshape(-1, rows.shape[2]), targets.ravel())


def _matrix(block: Any, columns: tuple[Hashable, ...], name: str) -> Floats | SparseMatrix:
    if hasattr(block, "columns") and (own := tuple(block.columns)) != columns:
        odd = set(own) ^ set(columns) or {each for each in own + columns if own.count(each) != 1}
        if odd or len(own) != len(columns):
            raise InputError(
                f"{name} must have each column of the first data frame once, and no other; it "
                f"differs in {listing(sorted(map(repr, odd)))}."
            )
        block = block[list(columns)]
    if hasattr(block, "sparse") and all(kind.fill_value == 0 for kind in block.dtypes):
        block = block.sparse.to_coo()
    if not sparse.issparse(block):
        return as_floats(block, name, ndim=2)
    if block.ndim != 2:
        raise InputError(f"{name} must be a matrix, got shape {block.shape}.")
    matrix = sparse.csr_array(block, copy=True)
    try:
        matrix.check_format()
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix: {error}.") from None
    matrix.data = as_floats(matrix.data, name)
    matrix.sum_duplicates()
    return matrix


def _in_other_orders(matrix: Any, vector: Any) -> bool:
    if not (hasattr(matrix, "iloc") and hasattr(vector, "iloc")):
        return False
    return not matrix.index.equals(vector.index) and set(matrix.index) == set(vector.index)
