"""Mend what griffe has read from the source, by the imported objects, before it is rendered."""

import copy
import inspect
from typing import cast

import griffe

from tools.reference import names, tables
from tools.reference.markup import to_markdown


class Reference(griffe.Extension):
    """Give each public name its real signature, its members, and docstrings in Markdown."""

    def on_package(self, *, pkg: griffe.Module, **kwargs: object) -> None:
        # By default this runs after us, too late to give dataclasses their constructors.
        griffe.DataclassesExtension().on_package(pkg=pkg)
        for path in names.exports():
            package, _, rest = path.partition(".")
            if package == pkg.name:
                _mend(_target(pkg[rest]), path)


def _target(entry: griffe.Object | griffe.Alias) -> griffe.Object:
    return entry.final_target if isinstance(entry, griffe.Alias) else entry


def _mend(entry: griffe.Object, path: str) -> None:
    declared = griffe.Parameters()
    if isinstance(entry, griffe.Class):
        declared = _mend_class(entry, path)
    elif isinstance(entry, griffe.Function):
        _show_defaults(entry, path)
        declared = entry.parameters
    if entry.docstring:
        sections = entry.docstring.parse("numpy", warnings=False)
        for section in sections:
            _mend_section(section, entry.docstring.value, declared, path)
        entry.docstring.parsed = sections


def _mend_class(entry: griffe.Class, path: str) -> griffe.Parameters:
    """Mend its members, constructor and bases, and return the constructor's parameters."""
    kind = cast(type, names.look_up(path))
    if path in names.exports():
        for name in names.own_members(kind):
            member = _adopt(entry, kind, name)
            member.docstring = griffe.Docstring(inspect.getdoc(getattr(kind, name)) or "")
            member.docstring.parent = member
    for name, each in entry.members.items():
        if not name.startswith("_") and not each.is_alias and each.docstring:
            _mend(_target(each), f"{path}.{name}")
    # Private bases have no page to link to, and their members have just been adopted.
    entry.bases = [_link_to(base) for base in names.visible_bases(kind)]

    if not names.is_ours(names.owner(kind, "__init__")):
        return griffe.Parameters()
    constructor = cast(griffe.Function, _adopt(entry, kind, "__init__"))
    _show_defaults(constructor, path)
    return constructor.parameters


def _adopt(entry: griffe.Class, kind: type, name: str) -> griffe.Object:
    """Give a class its own copy of a member, from whichever class defines it."""
    definer = names.owner(kind, name)
    source = entry.modules_collection[f"{definer.__module__}.{definer.__qualname__}.{name}"]
    member = copy.copy(_target(source))
    member.aliases = {}
    entry.set_member(name, member)
    return member


def _link_to(base: type) -> griffe.ExprName:
    path = names.public_path(base) or f"{base.__module__}.{base.__name__}"
    return griffe.ExprName(base.__name__, path.rpartition(".")[0])


def _show_defaults(function: griffe.Function, path: str) -> None:
    real = tables.signature(path)
    for parameter in function.parameters:
        if parameter.name in real:
            parameter.default = tables.default_text(real[parameter.name])


def _mend_section(
    section: griffe.DocstringSection, docstring: str, declared: griffe.Parameters, path: str
) -> None:
    listed = tables.entries(docstring, section.kind.value.title())
    match section:
        case griffe.DocstringSectionParameters() | griffe.DocstringSectionOtherParameters():
            section.value = tables.parameter_rows(listed, declared, path)
        case griffe.DocstringSectionAttributes():
            section.value = tables.rows(listed, griffe.DocstringAttribute, path)
        case griffe.DocstringSectionReturns():
            section.value = tables.rows(listed, griffe.DocstringReturn, path)
        case griffe.DocstringSectionYields():
            section.value = tables.rows(listed, griffe.DocstringYield, path)
        case griffe.DocstringSectionRaises() | griffe.DocstringSectionWarns():
            for row in section.value:
                row.annotation = tables.linked(str(row.annotation), path)
                row.description = to_markdown(row.description, path)
        case griffe.DocstringSectionText():
            section.value = to_markdown(section.value, path)
        case griffe.DocstringSectionAdmonition():
            section.value.description = to_markdown(section.value.description, path)
        case griffe.DocstringSectionExamples():
            section.value = [
                (kind, to_markdown(text, path) if kind.value == "text" else text)
                for kind, text in section.value
            ]
