"""A folder that keeps a sweep's finished points: ``grid.json``, and a netCDF file for each."""

import contextlib
import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import xarray as xr

from dynsys.arguments import listing
from dynsys.errors import InputError, warn
from dynsys.results.attributes import encode, from_json, to_json
from dynsys.results.netcdf import FORMAT, read_netcdf, write_netcdf
from dynsys.results.paths import PathLike, as_path, atomic_path
from dynsys.sweeps import releases
from dynsys.sweeps.digest import Digests, watched_parts
from dynsys.sweeps.grid import Grid, Index
from dynsys.sweeps.releases import Release, Verdict, Watched

IfChanged = Literal["refuse", "keep", "rerun"]
#: What ``grid.json`` holds.
Manifest = dict[str, Any]

_STAGE = ".renumbered"


class _Change(NamedTuple):
    """Something that is not as it was when the points were computed."""

    words: str
    #: If not, it may be only the toolkit that has changed.
    is_certain: bool
    #: The axis and the place along it of a value in the grid; None if it bears on all points.
    place: tuple[int, int] | None = None

    def bears_on(self, index: Index) -> bool:
        return self.place is None or index[self.place[0]] == self.place[1]


class Store:
    """Every file is written atomically, so a sweep can be killed at any moment.

    The manifest's keys ``function`` and ``values`` are optional. Without them only ``digest``, of
    the numbers in the grid, can show a change. The optional ``release`` is a `Release`, and
    ``kept`` lists the points that were used in spite of a change.
    """

    def __init__(
        self, folder: PathLike, function: object, grid: Grid, seed: int, if_changed: IfChanged
    ) -> None:
        self._folder, self._grid = as_path(folder, "store"), grid
        self._manifest = self._folder / "grid.json"
        # First, since a `functools.partial` pickles otherwise once its attributes have been read.
        numbers = grid.digest()
        digests = Digests()
        self._parts = {
            words: Watched(part, digests.of(part))
            for words, part in watched_parts(function).items()
        }
        self._values = [
            [Watched(value, Digests().of(value)) for value in axis] for axis in grid.values.values()
        ]
        wanted = {
            "dynsys_format": FORMAT,
            "grid": list(grid.labels.items()),
            "seed": seed,
            "digest": numbers,
            "function": {words: part.digest for words, part in self._parts.items()},
            "values": [[value.digest for value in axis] for axis in self._values],
            "python": "{}.{}".format(*sys.version_info),
        }
        _finish_renumbering(self._manifest)
        if self._manifest.exists():
            self._resume(wanted, if_changed)
        elif self._folder.is_file() or any(self._folder.glob("[!.]*")):
            raise InputError(f"{self._folder} is not a sweep's store; give a new or empty folder.")
        else:
            self._write(wanted)

    def _resume(self, wanted: Manifest, if_changed: IfChanged) -> None:
        """Deal with what has changed, and bring the manifest up to date."""
        try:
            found = self._read()
            if (places := _places_in_larger_grid(found, wanted)) is not None:
                found = self._grown(found, wanted, places, if_changed)
            changes = self._changes(found, wanted)
            kept = {tuple(map(int, index)) for index in found.get("kept", ())}
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{self._manifest} is damaged ({error!r:.80}); give another store."
            ) from None
        stale = {index for index in self._grid if any(each.bears_on(index) for each in changes)}
        if if_changed == "refuse":
            self._object_to(changes, stale)
        outdated = sorted(index for index in kept | stale if self._path(index).exists())
        if if_changed == "rerun":
            for index in outdated:
                self._path(index).unlink(missing_ok=True)
        elif outdated:
            wanted["kept"] = [list(index) for index in outdated]

        if any(each.is_certain for each in changes) or (if_changed == "rerun" and (kept or stale)):
            self._write(wanted)
        elif "values" in found and (changes or not _is_of_this_release(found)):
            with contextlib.suppress(InputError, OSError):  # a read-only store still serves
                self._write(wanted)

    def _object_to(self, changes: list[_Change], stale: set[Index]) -> None:
        """Refuse a change of the user's, and warn of one that may be."""
        certain = [change.words for change in changes if change.is_certain]
        if certain and any(self._folder.glob("point-*.nc")):
            raise InputError(
                f"{self._folder} holds a sweep of a different grid or function: {listing(certain)} "
                "has changed. Pass if_changed='rerun' to compute the points concerned again, or "
                "'keep' to use them all the same; or give another store."
            )
        if any(self._path(index).exists() for index in stale):
            warn(
                f"{self._folder} was written by another release of the toolkit, so it cannot be "
                f"told whether {listing(change.words for change in changes)} has changed. The "
                "stored points are used. If you did change it, pass if_changed='rerun', now or "
                "later, to compute the points concerned again.",
                UserWarning,
            )

    def _write(self, manifest: Manifest) -> None:
        release = releases.this_release(itertools.chain(self._parts.values(), *self._values))
        with atomic_path(self._manifest) as temporary:
            text = to_json(manifest | {"release": release._asdict()})
            temporary.write_text(text, encoding="utf-8")

    def _read(self) -> Manifest:
        found: Manifest = from_json(self._manifest.read_text(encoding="utf-8-sig"))
        if found["dynsys_format"] > FORMAT:
            raise InputError(f"{self._folder} has a newer format. Upgrade dynsys-toolkit.")
        return found

    def _grown(
        self, found: Manifest, wanted: Manifest, places: list[list[int]], if_changed: IfChanged
    ) -> Manifest:
        """Move the points to their places in a larger grid, and return the manifest then."""
        if if_changed == "refuse":
            raise InputError(
                f"{self._folder} holds a sweep over a different grid, which is a part of this one: "
                f"{dict(found['grid'])!r:.200}. Pass if_changed='rerun' to keep its points and "
                "add the others; or give another store."
            )

        def moved(index: Iterable[int]) -> Index:
            return tuple(axis[k] for axis, k in zip(places, index, strict=True))

        values = [list(axis) for axis in wanted["values"]]
        for digests, old, axis in zip(values, found["values"], places, strict=True):
            for k, digest in zip(axis, old, strict=True):
                digests[k] = digest
        grown = found | {"grid": wanted["grid"], "digest": wanted["digest"], "values": values}
        grown["kept"] = [list(moved(index)) for index in found.get("kept", ())]
        before = itertools.product(*(range(len(axis)) for axis in places))
        names = {self._path(i): self._path(moved(i)) for i in before if self._path(i).exists()}
        _renumber(self._manifest, to_json(grown), names)
        return self._read()

    def _changes(self, found: Manifest, wanted: Manifest) -> list[_Change]:
        """What has changed since the points were computed, or may have."""
        if to_json((found["grid"], found["seed"])) != to_json((wanted["grid"], wanted["seed"])):
            raise InputError(
                f"{self._folder} holds a sweep over a different grid or seed: "
                f"{dict(found['grid'])!r:.200}, seed {found['seed']}. Give another store."
            )
        same_numbers = found["digest"] == wanted["digest"]
        if "values" not in found:
            return [] if same_numbers else [_Change("a value in the grid", is_certain=True)]

        before = dict(found["function"])
        # Values go by their places in the grid, and the function's parts by their words.
        pairs: dict[tuple[int, int] | str, tuple[str, Watched]] = {
            words: (before[words], part) for words, part in self._parts.items() if words in before
        }
        for axis, values in enumerate(self._values):
            pairs |= {(axis, k): (found["values"][axis][k], now) for k, now in enumerate(values)}
        release = _release_of(found)
        verdicts = releases.verdicts(pairs, release)

        of_values = []
        for axis, (name, labels) in enumerate(self._grid.labels.items()):
            for k, label in enumerate(labels):
                if (verdict := verdicts[axis, k]) is not Verdict.SAME:
                    words = f"the value {label!r:.60} of {name}"
                    of_values.append(_Change(words, verdict is Verdict.CHANGED, (axis, k)))
        in_doubt = len(of_values) > 0 and not any(change.is_certain for change in of_values)
        if in_doubt and release is None and not same_numbers:
            # No release changes the grid's numbers, so the user has changed one of these values.
            words = listing(change.words for change in of_values)
            words = f"one of {words}" if len(of_values) > 1 else words
            of_values[0] = _Change(words, is_certain=True, place=of_values[0].place)

        # A name that the function has gained or lost has no verdict, and is a change.
        parts = {words: verdicts.get(words, Verdict.CHANGED) for words in before | self._parts}
        if changed := [words for words in parts if parts[words] is Verdict.CHANGED]:
            words = changed[0] if found["python"] == wanted["python"] else "Python's version"
            return [*of_values, _Change(words, is_certain=True)]
        unknown = [words for words in parts if parts[words] is Verdict.UNKNOWN]
        return [*of_values, *(_Change(words, is_certain=False) for words in unknown)]

    def _path(self, index: Index) -> Path:
        return self._folder / f"point-{'-'.join(map(str, index))}.nc"

    def get(self, index: Index) -> xr.Dataset | None:
        """A finished point, if there is one."""
        if not self._path(index).exists():
            return None
        try:
            return _with_dates(read_netcdf(self._path(index)))
        except InputError as error:
            warn(f"{error} The point is run again.", RuntimeWarning)
            return None

    def put(self, index: Index, point: xr.Dataset) -> None:
        """Keep a point."""
        write_netcdf(encode(point.assign_attrs(dynsys_format=FORMAT)), self._path(index))


def _release_of(manifest: Manifest) -> Release | None:
    if "release" not in manifest:
        return None
    note = manifest["release"]
    return Release(str(note["source"]), dict(note["public"]), dict(note["attributes"]))


def _is_of_this_release(manifest: Manifest) -> bool:
    release = _release_of(manifest)
    return release is not None and release.source == releases.source_digest()


def _places_in_larger_grid(found: Manifest, wanted: Manifest) -> list[list[int]] | None:
    """Where each stored label is now, if the grid has only gained labels or reordered them."""
    before, now = (
        {name: [to_json(label) for label in labels] for name, labels in each["grid"]}
        for each in (found, wanted)
    )
    is_comparable = "values" in found and found["seed"] == wanted["seed"]
    if not is_comparable or list(before) != list(now) or before == now:
        return None
    places = [{label: k for k, label in enumerate(labels)} for labels in now.values()]
    pairs = list(zip(before.values(), places, strict=True))
    if any(label not in place for labels, place in pairs for label in labels):
        return None
    return [[place[label] for label in labels] for labels, place in pairs]


def _renumber(manifest: Path, text: str, names: Mapping[Path, Path]) -> None:
    """Replace a store's manifest by the text, and its points by those that ``names`` renames.

    A kill at any moment loses none. The points are first copied to a folder inside the store. Once
    the new manifest is there too, that folder is the truth, and whoever opens the store next copies
    it back.
    """
    stage = manifest.with_name(_STAGE)
    stage.mkdir()
    for old, new in names.items():
        _copy(old, stage / new.name)
    with atomic_path(stage / manifest.name) as temporary:
        temporary.write_text(text, encoding="utf-8")
    _finish_renumbering(manifest)


def _finish_renumbering(manifest: Path) -> None:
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


def _with_dates(point: xr.Dataset) -> xr.Dataset:
    """Decode the times that xarray encoded by itself, as in stores that lack `encode`'s mark."""
    for name, variable in list(point.variables.items()):
        is_date = " since " in str(variable.attrs.get("units")) and "calendar" in variable.attrs
        if is_date or str(variable.attrs.get("dtype")).startswith("timedelta64"):
            alone = xr.Dataset({"times": variable.to_base_variable()})
            point[name] = xr.decode_cf(alone, decode_timedelta=True)["times"].variable
    return point
