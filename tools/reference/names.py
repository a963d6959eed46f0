"""What the reference shows, and which entry a name in a docstring stands for."""

import importlib
import inspect
from collections.abc import Iterator
from functools import cache, cached_property

from dynsys.errors import PACKAGES


@cache
def exports() -> dict[str, object]:
    """Return the public modules, classes, functions and constants by their public paths."""
    return dict(entry for package in PACKAGES for entry in _exports_of(package))


def _exports_of(path: str) -> Iterator[tuple[str, object]]:
    module = importlib.import_module(path)
    for name in module.__all__:
        thing = getattr(module, name)
        yield f"{path}.{name}", thing
        if inspect.ismodule(thing):
            yield from _exports_of(f"{path}.{name}")


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in PACKAGES


def public_path(kind: type) -> str | None:
    """Return the shortest path under which a class is exported, if it is."""
    paths = [path for path, thing in exports().items() if thing is kind]
    return min(paths, key=len, default=None)


def visible_bases(kind: type) -> list[type]:
    """Return the nearest ancestors that a reader can look up."""
    ancestors = [base for base in kind.__mro__[1:] if base.__module__ not in ("abc", "typing")]
    ancestors.remove(object)
    visible = [base for base in ancestors if public_path(base) or not is_ours(base)]
    farther = {ancestor for base in visible for ancestor in base.__mro__[1:]}
    return [base for base in visible if base not in farther]


def owner(kind: type, name: str) -> type:
    """Return the class whose body defines a member."""
    return next(base for base in kind.__mro__ if name in vars(base))


def own_members(kind: type) -> list[str]:
    """Return the methods and properties of a class that no public base documents for it."""
    covered = {ancestor for base in visible_bases(kind) for ancestor in base.__mro__}
    names = []
    for name in dir(kind):
        member = inspect.getattr_static(kind, name, None)
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isroutine(member)):
            continue
        definers = [base for base in kind.__mro__ if name in vars(base)]
        author = next((base for base in definers if vars(base)[name].__doc__), None)
        if author and is_ours(author) and author not in covered:
            names.append(name)
    return names


@cache
def _entries() -> dict[str, str]:
    """Return, for each path that can be written, the path of the entry that documents it."""
    entries = {path: path for path in exports()}
    for path, thing in exports().items():
        if not inspect.isclass(thing):
            continue
        for base in reversed(thing.__mro__):
            if base_path := public_path(base):
                for name in own_members(base):
                    entries[f"{path}.{name}"] = f"{base_path}.{name}"
    return entries


def find(name: str, scope: str) -> str | None:
    """Return the entry that a name stands for in the docstring of ``scope``.

    The nearest enclosing class, module or package that has the name wins. Otherwise it must be
    the end of exactly one public path.
    """
    entries = _entries()
    parts = scope.split(".")
    for depth in range(len(parts), -1, -1):
        path = ".".join([*parts[:depth], name])
        if path in entries:
            return entries[path]
    if f"dynsys.{name}" in entries:  # every package builds on dynsys
        return entries[f"dynsys.{name}"]
    matches = {entry for path, entry in entries.items() if path.endswith(f".{name}")}
    return matches.pop() if len(matches) == 1 else None


def look_up(path: str) -> object:
    """Return the object that an entry documents."""
    if path in exports():
        return exports()[path]
    parent, _, name = path.rpartition(".")
    return getattr(look_up(parent), name)
