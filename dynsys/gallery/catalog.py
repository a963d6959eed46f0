"""Where the figures' scripts are, and which of them some names select."""

import ast
from difflib import get_close_matches
from pathlib import Path

from dynsys.errors import InputError

#: The module of the set-ups and drawing functions that several scripts share.
COMMON = "common"


def folder() -> Path:
    """A wheel holds the scripts inside this package; a checkout has them in ``figures/``."""
    installed = Path(__file__).with_name("scripts")
    return installed if installed.is_dir() else Path(__file__).parents[2] / "figures"


def source_of(name: str) -> str:
    """The text of a script, or of the common module."""
    return (folder() / f"{name}.py").read_text("utf-8")


def title_of(name: str) -> str:
    """The first line of a script's docstring."""
    return (ast.get_docstring(ast.parse(source_of(name))) or "").partition("\n")[0]


def selected(beginnings: list[str]) -> list[str]:
    """The figures whose names begin with one of these; all of them if none is given."""
    names = sorted(path.stem for path in folder().glob("[!_]*.py") if path.stem != COMMON)
    for beginning in beginnings:
        if not any(name.startswith(beginning) for name in names):
            near = get_close_matches(beginning.lower(), names, n=1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise InputError(f"There is no figure {beginning}.{hint} --list names them all.")
    return [name for name in names if not beginnings or name.startswith(tuple(beginnings))]
