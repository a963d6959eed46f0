"""A figure's script as one file, which needs only the installed toolkit.

The definitions that the script takes from the common module are copied into it. The command draws
from the same text that it hands over, so the two cannot differ.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from dynsys.errors import PACKAGES
from dynsys.gallery.catalog import COMMON, source_of

#: Matplotlib's default Type 3 fonts are refused by IEEE and others; 42 is TrueType.
PDF_FONT_TYPE = 42
_COMMON_MODULE = f"figures.{COMMON}"
_MAIN = """\
if __name__ == "__main__":
    plt.rcParams["pdf.fonttype"] = {font_type}  # TrueType, which journals ask for
    figure, measured = draw()
{saving}
    for quantity, value in measured.items():
        print(f"{{quantity}}: {{value:.4g}}")
"""


class _Import(NamedTuple):
    """One name of an import statement. ``module`` is empty for a plain ``import``."""

    module: str
    name: str
    alias: str = ""

    @property
    def bound_name(self) -> str:
        return self.alias or self.name.partition(".")[0]

    @property
    def section(self) -> int:
        """The standard library comes first, then other libraries, then the toolkit."""
        package = (self.module or self.name).partition(".")[0]
        if package in sys.stdlib_module_names:
            return 0
        return 2 if package in PACKAGES else 1

    def __str__(self) -> str:
        return f"{self.name} as {self.alias}" if self.alias else self.name


class _Module(NamedTuple):
    """A source file: its docstring, then its imports, then its other statements."""

    lines: list[str]
    docstring: ast.stmt
    imports: list[_Import]
    statements: list[ast.stmt]

    @classmethod
    def read(cls, name: str) -> "_Module":
        source = source_of(name)
        docstring, *rest = ast.parse(source).body
        imports, statements = [], []
        for node in rest:
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", "")
                imports += [_Import(module, each.name, each.asname or "") for each in node.names]
            else:
                statements.append(node)
        return cls(source.splitlines(), docstring, imports, statements)

    def text_of(self, node: ast.stmt) -> str:
        """A statement as it was written, with the decorators and comments above it."""
        first = node.lineno - 1
        while first and self.lines[first - 1].startswith(("#", "@")):
            first -= 1
        return "\n".join(self.lines[first : node.end_lineno])


def standalone(name: str, formats: Iterable[str], dpi: int) -> str:
    """The text of a script that, when it is run, saves its figure in these formats."""
    script, common = _Module.read(name), _Module.read(COMMON)
    wanted = {each.name for each in script.imports if each.module == _COMMON_MODULE}
    copied = _needed(common.statements, wanted)
    read = _names_read(copied)
    imports = {each for each in script.imports if each.module != _COMMON_MODULE}
    imports |= {each for each in common.imports if each.bound_name in read}
    imports.add(_Import("", "matplotlib.pyplot", "plt"))

    parts = [
        f"{script.text_of(script.docstring)}\n\n{_import_block(imports)}",
        *_paragraphs(common, copied),
        *_paragraphs(script, script.statements),
    ]
    saving = "\n".join(f'    figure.savefig("{name}.{each}", dpi={dpi})' for each in formats)
    parts.append(_MAIN.format(font_type=PDF_FONT_TYPE, saving=saving))
    return "\n\n\n".join(parts)


def _names_read(statements: list[ast.stmt]) -> set[str]:
    nodes = (node for statement in statements for node in ast.walk(statement))
    return {node.id for node in nodes if isinstance(node, ast.Name) and not _is_stored(node)}


def _names_defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    nodes = ast.walk(statement)
    return {node.id for node in nodes if isinstance(node, ast.Name) and _is_stored(node)}


def _is_stored(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Store)


def _needed(statements: list[ast.stmt], wanted: set[str]) -> list[ast.stmt]:
    """The statements that define these names, and all that those use in turn."""
    while True:
        found = [each for each in statements if _names_defined(each) & wanted]
        if _names_read(found) <= wanted:
            return found
        wanted = wanted | _names_read(found)


def _paragraphs(module: _Module, statements: list[ast.stmt]) -> Iterator[str]:
    """Each function or class, and each run of constants."""
    for is_definition, run in groupby(
        statements, lambda each: isinstance(each, ast.FunctionDef | ast.ClassDef)
    ):
        texts = [module.text_of(each) for each in run]
        yield from texts if is_definition else ["\n".join(texts)]


def _import_block(imports: set[_Import]) -> str:
    ordered = sorted(imports, key=lambda each: (each.section, each))
    sections = []
    for _, section in groupby(ordered, lambda each: each.section):
        lines = []
        for module, names in groupby(section, lambda each: each.module):
            if module:
                lines.append(f"from {module} import {', '.join(map(str, names))}")
            else:
                lines += [f"import {each}" for each in names]
        sections.append("\n".join(lines))
    return "\n\n".join(sections)
