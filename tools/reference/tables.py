"""The tables of parameters, attributes and returned values, with a row for each name.

griffe's own reader gives every name of ``a, b`` the type and default of the first, prints the
type of ``a : optional`` as "optional", takes the first of ``{"x", "y"}`` for the default, and
rewrites "ndarray, shape (n,)" as a Python tuple. Here a default comes from the signature alone.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import griffe

from tools.reference.markup import to_markdown
from tools.reference.names import find, look_up

Row = TypeVar("Row", bound=griffe.DocstringNamedElement)

#: An unindented line, and the indented or blank lines under it.
_ENTRY = re.compile(r"^(\S.*)((?:\n(?: .*)?$)*)", re.MULTILINE)
_DEFERRAL = re.compile(r"As for `([\w.]+)`")
#: The end of a type that only says whether there is a default, or which.
_ABOUT_DEFAULT = re.compile(r"(^|, )(optional|default\b.*)$")
#: A class by its name or path, unless that is inside a string.
_CLASS_NAME = re.compile(r"""(?<![\w."'-])((?:[a-z]\w*\.)*[A-Z]\w+)""")


@dataclass(frozen=True)
class Entry:
    """What a docstring says of one name, which may be one of a group."""

    name: str
    type: str
    description: str


@dataclass
class LinkedType(griffe.Expr):
    """A type in the docstring's own words, in which public classes are links."""

    parts: list[str | griffe.Expr]

    def iterate(self, *, flat: bool = True) -> Iterator[str | griffe.Expr]:
        yield from self.parts


def entries(docstring: str, title: str) -> list[Entry]:
    """Return the entries of a numpydoc section, with groups split."""
    section = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[^\n]+\n-+$|\Z)", docstring)
    found = []
    for head, body in _ENTRY.findall(section[1] if section else ""):
        group, colon, written = head.partition(" :")
        if not colon and title in ("Returns", "Yields"):
            group, written = "", head
        names = group.split(", ")
        description = textwrap.dedent(body).strip()
        if len(names) > 1 and not _DEFERRAL.match(description):
            # The sentence is about them all, in their order, and each row repeats it.
            listed = ", ".join(f"``{name}``" for name in names)
            description = f"{listed}: {description}"
        written = _ABOUT_DEFAULT.sub("", written.strip())
        found += [Entry(name, written, description) for name in names]
    return found


def signature(path: str) -> dict[str, inspect.Parameter]:
    """Return the real parameters of an entry, by name."""
    thing = look_up(path)
    return dict(inspect.signature(thing).parameters) if callable(thing) else {}


def parameter_rows(
    listed: list[Entry], declared: griffe.Parameters, path: str
) -> list[griffe.DocstringParameter]:
    """Return a row for each entry; ``declared`` has the annotations as the source spells them."""
    real = signature(path)
    rows = []
    for entry in listed:
        name = entry.name.lstrip("*")
        if name not in real:
            raise ValueError(f"{path} documents {entry.name}, which is not in its signature.")
        written = _written_type(entry, path) or str(declared[name].annotation)
        row = griffe.DocstringParameter(
            entry.name,
            annotation=linked(written, path),
            description=to_markdown(entry.description, path),
            value=default_text(real[name]),
        )
        rows.append(row)
    return rows


def rows(listed: list[Entry], row: type[Row], path: str) -> list[Row]:
    """Return the rows of a table that has no defaults."""
    return [
        row(
            entry.name,
            annotation=linked(entry.type, path),
            description=to_markdown(entry.description, path),
        )
        for entry in listed
    ]


def default_text(parameter: inspect.Parameter) -> str | None:
    """Return the default's value, since the name of a private constant tells a reader nothing."""
    if parameter.kind is parameter.VAR_POSITIONAL:
        return "()"
    if parameter.kind is parameter.VAR_KEYWORD:
        return "{}"
    if parameter.default is parameter.empty:
        return None
    return repr(parameter.default)


def _written_type(entry: Entry, path: str) -> str:
    """Return its type in words. "As for `other`" lends that one's, if the annotations agree."""
    deferral = _DEFERRAL.match(entry.description)
    if entry.type or not deferral:
        return entry.type
    other = find(deferral[1], path)
    if other is None or other == path:
        return ""
    theirs = signature(other).get(entry.name)
    if theirs is None or theirs.annotation != signature(path)[entry.name].annotation:
        return ""
    for candidate in entries(inspect.getdoc(look_up(other)) or "", "Parameters"):
        if candidate.name == entry.name:
            return _written_type(candidate, other)
    return ""


def linked(written: str, scope: str) -> LinkedType:
    parts: list[str | griffe.Expr] = []
    for part in _CLASS_NAME.split(written):
        entry = find(part, scope) if _CLASS_NAME.fullmatch(part) else None
        # In an annotation, Sequence[...] is the standard library's and not dynsys.links's.
        if entry is None or f"{part}[" in written:
            parts.append(part)
        else:
            prefix, dot, name = part.rpartition(".")
            parts += [prefix + dot, griffe.ExprName(name, entry.rpartition(".")[0])]
    return LinkedType(parts)
