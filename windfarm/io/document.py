"""Look-ups in a YAML file. Includes are read when reached, and errors give the file and key."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from windfarm.io import yaml_tree
from windfarm.io.sources import read_text

MAX_FILES = 100
# A small file included over and over would pass the limit on values, so reading is limited too.
_MAX_LOOKUPS, _LOOKUPS_PER_INCLUDE = 1_000_000, 100


class AbsentIncludeError(InputError):
    """An included file does not exist; what it would have given may be supplied otherwise."""


@dataclass
class _FileCache:
    """The files read so far for one document, which share its limits."""

    trees: dict[Path, Any] = field(default_factory=dict)
    budget: int = yaml_tree.MAX_VALUES
    lookups: int = 0

    def count(self, lookups: int, path: Path) -> None:
        self.lookups += lookups
        if self.lookups > _MAX_LOOKUPS:
            raise InputError(f"{path}: reading it passes the limit of {_MAX_LOOKUPS:,} look-ups.")

    def read(self, path: Path) -> Any:
        key = path.resolve()
        if key not in self.trees:
            if len(self.trees) >= MAX_FILES:
                raise InputError(f"{path}: more than the limit of {MAX_FILES} included files.")
            self.trees[key], values = yaml_tree.parse(read_text(path), path, self.budget)
            self.budget -= values
        return self.trees[key]


@dataclass(frozen=True, repr=False)
class Entry:
    """A value in a YAML file. An absent one is an entry too, and is false."""

    value: Any
    files: tuple[Path, ...]  # the chain of includes that leads here
    keys: str
    cache: _FileCache

    @classmethod
    def open(cls, path: Path) -> "Entry":
        cache = _FileCache()
        return cls(cache.read(path), (path,), "", cache).resolved()

    def __bool__(self) -> bool:
        return self.value is not None

    def __contains__(self, key: str) -> bool:
        """Whether the key is there, without reading a file that it includes."""
        return isinstance(self.value, dict) and self.value.get(key) is not None

    def __getitem__(self, key: str | int) -> "Entry":
        self.cache.count(1, self.files[0])
        if isinstance(key, int):
            value = self.value[key] if self.is_list and key < len(self.value) else None
            keys = f"{self.keys}[{key}]"
        else:
            value = self.value.get(key) if isinstance(self.value, dict) else None
            keys = f"{self.keys}.{key}" if self.keys else key
        return Entry(value, self.files, keys, self.cache).resolved()

    def __iter__(self) -> Iterator["Entry"]:
        return (self[key] for key in self.labels())

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    def labels(self) -> list[str] | range:
        """The keys of a mapping, or the positions in a list."""
        if isinstance(self.value, dict):
            return list(self.value)
        return range(len(self.value) if self.is_list else 0)

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.files[-1]}{', ' if self.keys else ''}{self.keys}: {problem}")

    def resolved(self) -> "Entry":
        entry = self
        while isinstance(entry.value, yaml_tree.Include):
            entry = entry.include(entry.value.target)
        return entry

    def netcdf(self, key: str) -> Path | None:
        """The netCDF file that a key includes, if it does."""
        value = self.value.get(key) if isinstance(self.value, dict) else None
        if isinstance(value, yaml_tree.Include) and value.target.lower().endswith(".nc"):
            return self._included(value.target, (".nc",))
        return None

    def _included(self, target: str, endings: tuple[str, ...]) -> Path:
        self.cache.count(_LOOKUPS_PER_INCLUDE, self.files[0])
        target = target.replace("\\", "/")
        remote = "://" in target or target.startswith("//")
        if remote or not target.isprintable() or not target.lower().endswith(endings):
            kinds = " or ".join(endings)
            raise self.error(f"only local {kinds} files are included, not {target!r:.120}.")
        path = self.files[-1].parent / target
        if not os.path.isfile(path):  # Path.is_file raises on a name too long for the system
            raise self.error(f"the included file {path} was not found.", AbsentIncludeError)
        return path

    def include(self, target: str) -> "Entry":
        """The top of another file, named relative to this one."""
        path = self._included(target, (".yaml", ".yml"))
        if any(path.samefile(earlier) for earlier in self.files):
            cycle = " -> ".join(file.name for file in (*self.files, path))
            raise self.error(f"the includes form a cycle: {cycle}.")
        return replace(self, value=self.cache.read(path), files=(*self.files, path), keys="")

    def text(self, default: str | None = None) -> str:
        if isinstance(self.value, str):
            return self.value
        if default is None:
            raise self.error(f"text is needed, but {self._found()}.")
        return default

    def number(self, default: float | None = None) -> float:
        if not self and default is not None:
            return default
        try:
            if math.isfinite(number := float(self.value)):
                return number
        except (TypeError, ValueError):
            pass
        raise self.error(f"a number is needed, but {self._found()}.")

    def numbers(self, count: int | None = None) -> Floats:
        """A list of numbers, of which there must be ``count``; one number is a list of one."""
        if isinstance(self.value, str):
            return np.full(count or 1, self.number())
        return np.array([item.number() for item in self.listed(count)])

    def array(self) -> Floats:
        """A number, or lists of them to any depth. Null and .nan are NaN."""
        try:
            cells = np.array(self.value, dtype=object)
            cells[np.isin(cells, [".nan", ".NaN", ".NAN"])] = None
            if cells.size:
                return cells.astype(np.float64)
        except (TypeError, ValueError):
            pass
        raise self.error(f"numbers in lists of equal length are needed, but {self._found()}.")

    def listed(self, count: int | None = None) -> list["Entry"]:
        if not self.is_list or not self.value:
            raise self.error(f"a list is needed, but {self._found()}.")
        if count is not None and len(self.value) != count:
            raise self.error(f"{count} entries are needed, but there are {len(self.value)}.")
        return list(self)

    def _found(self) -> str:
        if isinstance(self.value, str):
            return f"it is {self.value!r:.60}"
        if not self.value:
            return "it is missing" if self.value is None else "it is empty"
        return "it is a list" if self.is_list else "it is a mapping"


def referenced(items: Entry) -> Entry:
    """The top of the first other file that a list of ``$ref`` names; an absent entry if none."""
    for item in items:
        if not (target := item["$ref"].text("#")).startswith("#"):
            return item.include(target.partition("#")[0])
    return items["$ref"]
