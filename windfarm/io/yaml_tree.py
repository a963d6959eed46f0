"""YAML as plain dicts, lists and text, within limits.

The tree is put together from the parser's events. So no tag can construct an object, limits apply
before any work is done, and a turbine named ``010`` or ``NO`` keeps its name.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from dynsys.errors import InputError

MAX_VALUES = 1_000_000
MAX_DEPTH = 64

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_KINDS = ("str", "int", "float", "bool", "null", "timestamp", "seq", "map")
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in _KINDS)}
_NULLS = {"", "~", "null", "Null", "NULL"}


@dataclass(frozen=True)
class Include:
    """An ``!include`` that has not been followed."""

    target: str


@dataclass
class _OpenCollection:
    """A list or mapping whose end has not been reached; a mapping alternates keys and values."""

    anchor: str | None
    values_before: int
    items: list[Any] = field(default_factory=list)


def parse(text: str, path: Path, budget: int) -> tuple[Any, int]:
    """Return the first document, and how many values it has once its aliases are expanded."""
    try:
        return _assemble(text, path, budget)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{path}{where}: this is not valid YAML: {problem}.") from None


def _assemble(text: str, path: Path, budget: int) -> tuple[Any, int]:
    stack, values = [_OpenCollection(None, 0)], 0
    anchors: dict[str | None, tuple[Any, int]] = {}

    def refuse(problem: str) -> InputError:
        return InputError(f"{path}, line {line}: {problem}")

    for event in yaml.parse(text, Loader=_LOADER):
        line = event.start_mark.line + 1 if event.start_mark else 1
        tag = getattr(event, "tag", None)
        if tag not in _PLAIN_TAGS and not (tag == "!include" and type(event) is yaml.ScalarEvent):
            raise refuse(f"the tag {tag:.80} is not read. Only plain data and !include FILE are.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = Include(event.value) if tag == "!include" else event.value
            if event.implicit[0] and event.value in _NULLS:
                value = None
            values += 1
            anchors[event.anchor] = value, 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise refuse(f"the alias *{event.anchor} is undefined, or contains itself.")
            value, size = anchors[event.anchor]
            values += size
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append(_OpenCollection(event.anchor, values))
            values += 1
            if len(stack) > MAX_DEPTH:
                raise refuse(f"nested deeper than the limit of {MAX_DEPTH} levels.")
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = stack.pop()
            value = closed.items
            if isinstance(event, yaml.MappingEndEvent):
                value = _mapping(value, f"{path}, above line {line}")
            anchors[closed.anchor] = value, values - closed.values_before
        elif isinstance(event, yaml.DocumentEndEvent):
            break
        else:
            continue
        if values > budget:
            raise refuse(
                f"more than the limit of {MAX_VALUES:,} values, counting aliases and includes."
            )
        stack[-1].items.append(value)
    return (stack[0].items[0] if stack[0].items else None), values


def _mapping(items: list[Any], where: str) -> dict[str, Any]:
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if key == "<<":
            for base in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise InputError(f"{where}: the merge key << needs a mapping.")
                merged |= base
        elif isinstance(key, str):
            if key in own and own[key] != value:
                raise InputError(f"{where}: the key {key!r:.60} is given twice. Remove one.")
            own[key] = value
    return merged | own
