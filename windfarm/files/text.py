"""Telling YAML from a table by its content, and getting its text."""

import re
from pathlib import Path

from dynsys.errors import InputError
from dynsys.tables.decoding import decode_text
from dynsys.tables.files import read_bytes
from dynsys.tables.workbook import is_workbook

MAX_BYTES = 20_000_000

# A key that one of the formats needs, with a value that no title above a table would have.
_KEY = re.compile(
    r"""(?:^[ \t-]{0,200}|[{,][ \t]{0,20})["']?"""
    r"(?:layouts|wind_farm|definitions|farm|layout_x|site|energy_resource|wind_resource)"
    r"""["']?[ \t]{0,20}:[ \t]{0,200}(?:$|[!&*\[{#])""",
    re.MULTILINE,
)
_ANY_KEY = re.compile(r"^[ \t-]{0,200}\w{1,100}:(?:\s|$)", re.MULTILINE)
_ROW = re.compile(r"^[^:#\[\]\n]{0,200}\d[,;\t ]{1,40}-?\d[^:\[\]\n]{0,400}$", re.MULTILINE)


def head_of(path: Path) -> bytes:
    """A file's bytes, unpacked, up to just past the limit."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}.")
    return read_bytes(path, MAX_BYTES + 4)


def is_yaml(path: Path) -> bool:
    """Whether a file is YAML or JSON. The ending counts only when nothing else speaks."""
    data = head_of(path)
    if is_workbook(data):
        return False
    named = path.name.lower().removesuffix(".gz").endswith((".yaml", ".yml"))
    if len(data) > MAX_BYTES:
        return named
    text, _ = decode_text(data, str(path))
    top = text[:100_000]
    keys, rows = len(_ANY_KEY.findall(top)), len(_ROW.findall(top))
    # "farm:" alone on a line may be a label above a table; a YAML file has more keys than that.
    if not keys and rows > 100:
        return False
    if (key := _KEY.search(text)) and (keys > 1 or not rows or not key[0].rstrip().endswith(":")):
        return True
    return keys > rows or (named and not rows)


def first_text(path: Path) -> str:
    """The start of a text file, to tell its format by; nothing for a workbook."""
    data = read_bytes(path, 40_000) if path.is_file() else head_of(path)
    if is_workbook(data):
        return ""
    try:
        return decode_text(
            data[: data.rfind(b"\n") // 4 * 4] if len(data) == 40_000 else data, str(path)
        )[0]
    except InputError:
        return ""  # the reader will say what is wrong


def read_text(path: Path) -> str:
    """The text of a file that is no table, in any encoding that tables may have."""
    data = head_of(path)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is past the limit of {MAX_BYTES / 1e6:g} MB for this kind of file."
        )
    return decode_text(data, str(path))[0]
