"""Checking a path, and writing to it so that a failure loses nothing."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from dynsys.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike, name: str = "path") -> Path:
    """Return a checked path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be the name of a file, got {path!r:.80}.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that replaces ``path`` if the block succeeds.

    Missing folders are made. A symbolic link stays a link, and a file keeps its permissions.
    """
    given = as_path(path)
    if given.is_dir():
        raise InputError(f"{given} is a folder; give the name of a file to write.")
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        yield given
        return
    target = given.resolve()
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{given.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(given)) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
