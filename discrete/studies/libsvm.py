"""The sparse text format of LIBSVM and SVMlight: a target, then index:value for each feature."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from dynsys.problems.routine import offsets_of
from dynsys.tables import limits
from dynsys.tables.decoding import decode_start, decode_text
from dynsys.tables.files import read_bytes

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_LINE = re.compile(rf"({_NUMBER})(?:\s+qid:\d+)?((?:\s+\d{{1,9}}:{_NUMBER})*+)", re.ASCII)
_START = re.compile(r"[-+]?\d[\d.,eE+-]*(?:\s+qid:\d+)?(?:\s+\d+:[^\s:,;]+)+")
_SAMPLE_BYTES = 200_000  # enough to recognize the format, even if lines are long


def _lines(text: str) -> list[tuple[int, str]]:
    """Those that are neither empty nor a comment, with their numbers."""
    lines = (line.partition("#")[0].strip() for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def is_libsvm(path: Path) -> bool:
    """Whether most of a file's first lines have that form."""
    try:
        data = read_bytes(path, _SAMPLE_BYTES)
    except InputError:  # the reader of tables says why
        return False
    text = decode_start(data, str(path))
    if len(data) == _SAMPLE_BYTES:  # the last word may be cut short
        text = "".join(text.rsplit(maxsplit=1)[:1])
    lines = [line for _, line in _lines(text)]
    shaped = [line for line in lines if _START.fullmatch(line) or _LINE.fullmatch(line)]
    return 2 * len(shaped) > len(lines) and any(":" in line for line in shaped)


def read_libsvm(path: Path) -> tuple[Floats, SparseMatrix, int]:
    """The targets, the features, and the index of the first: 1, unless the file has a 0."""
    source, data = str(path), read_bytes(path, limits.MAX_BYTES + 1)
    limits.check_size(source, size=len(data), rows=data.count(b"\n"), cells=data.count(b":"))
    targets, rows = [], []
    for number, line in _lines(decode_text(data, source)[0]):
        found = _LINE.fullmatch(line)
        pairs = np.array(found[2].replace(":", " ").split() if found else (), np.float64)
        if not found or np.unique(pairs[::2]).size < pairs.size / 2:
            raise InputError(
                f"{source}, row {number}: {line!r:.60} is not one target, then index:value with "
                "each index once."
            )
        targets.append(float(found[1]))
        rows.append(pairs)
    indices, values = np.concatenate(rows).reshape(-1, 2).T
    first = int(indices.min(initial=1))
    parts = values.copy(), indices.astype(np.int64) - first, offsets_of([len(r) // 2 for r in rows])
    features = sparse.csr_array(parts, shape=(len(rows), int(indices.max(initial=1)) + 1 - first))
    return np.array(targets), features, first
