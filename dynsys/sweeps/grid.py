"""The points of a sweep, their labels, and their random streams."""

import hashlib
import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from dynsys.errors import PACKAGES, InputError
from dynsys.problems.cost import Cost
from dynsys.results.attributes import to_json
from dynsys.walker import Event, Part, Walker, is_cached_property

Index = tuple[int, ...]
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
            self.values[name] = list(given.values() if isinstance(given, Mapping) else given)
            labels = [
                _label(item)
                for item in (given if isinstance(given, Mapping) else self.values[name])
            ]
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
        return digest_of_numbers(list(self.values.values()))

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


def digest_of_numbers(value: object) -> str:
    """A digest of the numbers that define a value. Every release gives the same."""
    digest = hashlib.sha256()
    for event, _, leaf in _Numbers().walk(value):
        if event is not Event.LEAF:
            continue
        if sparse.issparse(leaf):
            numbers = sparse.find(leaf)
        elif isinstance(leaf, Number | np.ndarray) and np.asarray(leaf).dtype.kind in "biufc":
            numbers = [leaf]
        else:
            continue
        for each in numbers:
            digest.update(np.asarray(each, np.float64 if np.isrealobj(each) else None).tobytes())
    return digest.hexdigest()


class _Numbers(Walker):
    """Reaches the numbers in items and in defining attributes, as often as they occur."""

    max_depth = 7

    def stops_at(self, value: object) -> bool:
        return isinstance(value, Number | np.ndarray | type | ModuleType) or sparse.issparse(value)

    def enters_once(self, value: object) -> bool:
        return False

    def follows(self, owner: object, attribute: str, part: object) -> bool:
        return is_defining(owner, attribute, part)

    def parts(self, value: object, name: str) -> Iterable[Part]:
        if isinstance(value, Cost):
            return self.contents(value.spec.value().data if value.spec.has_value else (), name)
        return self.contents(value, name)


def is_defining(owner: object, attribute: str, part: object) -> bool:
    """Whether an attribute is public, and neither cached nor one of the toolkit's records."""
    is_record = attribute in _CONTRACTS and type(part).__module__.partition(".")[0] in PACKAGES
    return not (attribute.startswith("_") or is_record or is_cached_property(owner, attribute))
