"""The points of a sweep, their labels, and their random streams."""

import hashlib
import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from dynsys.errors import PACKAGES, InputError
from dynsys.problems.cost import Cost
from dynsys.results.attributes import to_json

Index = tuple[int, ...]
_MAX_DEPTH = 7
_MAX_POINTS = 10_000_000
#: The attributes through which the toolkit's objects hand out their internal records.
_CONTRACTS = ("spec", "spectrum", "law", "wakes")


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
        if np.prod(self.shape, dtype=float) > _MAX_POINTS:
            raise InputError(f"A grid of shape {self.shape} has over {_MAX_POINTS:,} points.")

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.shape))

    def arguments(self, index: Index) -> dict[str, Any]:
        """The function's arguments at a point."""
        return {name: axis[i] for (name, axis), i in zip(self.values.items(), index, strict=True)}

    def point(self, index: Index) -> dict[str, Any]:
        """The labels of a point."""
        return {name: axis[i] for (name, axis), i in zip(self.labels.items(), index, strict=True)}

    def digest(self) -> str:
        """Tells apart grids whose labels are equal, but whose numbers are not."""
        digest = hashlib.sha256()
        for number in _numbers(list(self.values.values()), 0):
            digest.update(
                np.asarray(number, dtype=np.float64 if np.isrealobj(number) else None).tobytes()
            )
        return digest.hexdigest()

    def entropy(self, index: Index, seed: int) -> list[int]:
        """The seed of a point's stream; it stays when the grid grows or is reordered."""
        text = to_json(sorted(self.point(index).items()))
        return [seed, int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])]


def _label(value: object) -> Hashable:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(map(_label, value))
    text = getattr(value, "__name__", None) or repr(value)
    return text.partition(" at 0x")[0]


def _numbers(value: Any, depth: int) -> Iterator[Any]:
    """The numbers that define a value: those in its items, or in its defining attributes."""
    if isinstance(value, Number | np.ndarray):
        yield from [value] if np.asarray(value).dtype.kind in "biufc" else []
    elif sparse.issparse(value):
        yield from sparse.find(value)
    elif depth < _MAX_DEPTH and not isinstance(value, type | ModuleType):
        parts = value.values() if isinstance(value, Mapping) else value
        if isinstance(value, Cost):
            parts = value.spec.value().data if value.spec.has_value else ()
        elif not isinstance(value, Mapping | list | tuple):
            attributes = sorted(getattr(value, "__dict__", {}).items())
            parts = [item for name, item in attributes if _is_defining(value, name, item)]
        for part in parts:
            yield from _numbers(part, depth + 1)


def _is_defining(owner: object, name: str, item: object) -> bool:
    """Whether an attribute is public and not cached. Stores keep the digest, across releases."""
    internal = name in _CONTRACTS and type(item).__module__.partition(".")[0] in PACKAGES
    cached = isinstance(getattr(type(owner), name, None), cached_property)
    return not (name[0] == "_" or internal or cached)
