"""Telling the name of something built in from the path of a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from dynsys.errors import InputError

_T = TypeVar("_T")


def built_in_or_file(source: object, built_in: Mapping[str, _T], what: str) -> _T | Path:
    """A built-in name wins; "./name" reaches a file that has one."""
    if isinstance(source, str):
        name = source.strip().casefold().replace("_", "-").replace(" ", "-")
        if name in built_in:
            return built_in[name]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {what} is a name or a path, got {source!r:.60}.")
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        known = f", and no built-in {what} of that name ({', '.join(built_in)})" if built_in else ""
        raise InputError(f"There is no file {source}{known}.")
    return path
