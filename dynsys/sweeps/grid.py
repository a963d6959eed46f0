"""The points of a sweep, their labels, and their random streams."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dynsys.errors import InputError
from dynsys.results.attributes import to_json

Index = tuple[int, ...]
_MOST_POINTS = 10_000_000


class Grid:
    """``values`` are what the function gets, and ``labels`` what stands for them in a dataset."""

    def __init__(self, grid: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(grid, Mapping) or not grid or not all(isinstance(k, str) for k in grid):
            raise InputError(f"grid must map argument names to lists of values, got {grid!r:.60}.")
        self.values: dict[str, list[Any]] = {}
        self.labels: dict[str, list[Any]] = {}
        for name, given in grid.items():
            if isinstance(given, str | bytes) or not isinstance(given, Iterable):
                raise InputError(f"grid[{name!r}] must list its values, such as [{given!r:.40}].")
            named = isinstance(given, Mapping)
            self.values[name] = list(given.values() if isinstance(given, Mapping) else given)
            labels = [_label(item) for item in (given if named else self.values[name])]
            if not labels or len(set(labels)) < len(labels):
                raise InputError(
                    f"grid[{name!r}] needs at least one value, and none twice; got {labels!r:.80}. "
                    "A mapping gives each value a label of its own."
                )
            self.labels[name] = labels
        self.shape = tuple(map(len, self.values.values()))
        if np.prod(self.shape, dtype=float) > _MOST_POINTS:
            raise InputError(f"A grid of shape {self.shape} has over {_MOST_POINTS:,} points.")

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.shape))

    def arguments(self, index: Index) -> dict[str, Any]:
        """The function's arguments at a point."""
        return {name: axis[i] for (name, axis), i in zip(self.values.items(), index, strict=True)}

    def point(self, index: Index) -> dict[str, Any]:
        """The labels of a point."""
        return {name: axis[i] for (name, axis), i in zip(self.labels.items(), index, strict=True)}

    def entropy(self, index: Index, seed: int) -> list[int]:
        """The seed of a point's stream; it stays when the grid grows or is reordered."""
        text = to_json(sorted(self.point(index).items()))
        return [seed, int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])]


def _label(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(map(_label, value))
    text = getattr(value, "__name__", None) or repr(value)
    return text.partition(" at 0x")[0]
