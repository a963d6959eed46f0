"""Giving a store's points new names, such that a kill at any moment loses none.

The points are first copied to a folder inside the store. Once the new manifest is there too, that
folder is the truth, and whoever opens the store next copies it back.
"""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from dynsys.results.paths import atomic_path

_STAGE = ".renumbered"


def renumber(manifest: Path, text: str, names: Mapping[Path, Path]) -> None:
    """Replace a store's manifest by the text, and its points by those that ``names`` renames."""
    stage = manifest.with_name(_STAGE)
    stage.mkdir()
    for old, new in names.items():
        _copy(old, stage / new.name)
    with atomic_path(stage / manifest.name) as temporary:
        temporary.write_text(text, encoding="utf-8")
    finish_renumbering(manifest)


def finish_renumbering(manifest: Path) -> None:
    """Complete what was begun, or drop it if it had not changed the store yet."""
    stage = manifest.with_name(_STAGE)
    if (stage / manifest.name).exists():
        for point in manifest.parent.glob("point-*.nc"):
            point.unlink()
        for point in stage.glob("point-*.nc"):
            _copy(point, manifest.with_name(point.name))
        os.replace(stage / manifest.name, manifest)
    if stage.is_dir():
        shutil.rmtree(stage)


def _copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has links
        shutil.copyfile(source, target)
