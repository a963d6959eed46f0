"""A folder that keeps a sweep's finished points: ``grid.json``, and a netCDF file for each."""

import itertools
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from dynsys.arguments import listing
from dynsys.errors import InputError, warn
from dynsys.results.attributes import encode, from_json, to_json
from dynsys.results.netcdf import FORMAT, read_netcdf, write_netcdf
from dynsys.results.paths import PathLike, as_path, atomic_path
from dynsys.sweeps.digest import Digests
from dynsys.sweeps.grid import Grid, Index
from dynsys.sweeps.renumbering import finish_renumbering, renumber

IfChanged = Literal["refuse", "keep", "rerun"]


class Store:
    """Every file is written atomically, so a sweep can be killed at any moment.

    The manifest's keys ``function`` and ``values`` are optional. Without them only ``digest``, of
    the numbers in the grid, can show a change. The optional ``kept`` lists the points that were
    used in spite of a change.
    """

    def __init__(
        self, folder: PathLike, function: object, grid: Grid, seed: int, if_changed: IfChanged
    ) -> None:
        self._folder, self._grid = as_path(folder, "store"), grid
        self._manifest = self._folder / "grid.json"
        wanted = {
            "dynsys_format": FORMAT,
            "grid": list(grid.labels.items()),
            "seed": seed,
            "digest": grid.digest(),
            "function": Digests().of_parts(function),
            "values": [[Digests().of(value) for value in axis] for axis in grid.values.values()],
            "python": "{}.{}".format(*sys.version_info),
        }
        finish_renumbering(self._manifest)
        if not self._manifest.exists():
            if self._folder.is_file() or any(self._folder.glob("[!.]*")):
                raise InputError(
                    f"{self._folder} is not a sweep's store; give a new or empty folder."
                )
            self._write(wanted)
        try:
            found = self._read()
            if (places := _places_in_larger_grid(found, wanted)) is not None:
                found = self._grown(found, wanted, places, if_changed)
            changes, stale = self._changes(found, wanted)
            kept = {tuple(map(int, index)) for index in found.get("kept", ())}
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{self._manifest} is damaged ({error!r:.80}); give another store."
            ) from None
        if changes and if_changed == "refuse" and any(self._folder.glob("point-*.nc")):
            raise InputError(
                f"{self._folder} holds a sweep of a different grid or function: {listing(changes)} "
                "has changed. Pass if_changed='rerun' to compute the points concerned again, or "
                "'keep' to use them all the same; or give another store."
            )
        outdated = sorted(index for index in kept.union(stale) if self._path(index).exists())
        if if_changed == "rerun":
            for index in outdated:
                self._path(index).unlink(missing_ok=True)
        elif outdated:
            wanted["kept"] = [list(index) for index in outdated]
        if changes or (kept and if_changed == "rerun"):
            self._write(wanted)

    def _write(self, manifest: dict[str, Any]) -> None:
        with atomic_path(self._manifest) as temporary:
            temporary.write_text(to_json(manifest), encoding="utf-8")

    def _read(self) -> Any:
        found = from_json(self._manifest.read_text(encoding="utf-8-sig"))
        if found["dynsys_format"] > FORMAT:
            raise InputError(f"{self._folder} has a newer format. Upgrade dynsys-toolkit.")
        return found

    def _grown(
        self, found: Any, wanted: dict[str, Any], places: list[list[int]], if_changed: IfChanged
    ) -> Any:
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
        renumber(self._manifest, to_json(grown), names)
        return self._read()

    def _changes(self, found: Any, wanted: dict[str, Any]) -> tuple[list[str], list[Index]]:
        """What has changed since the points were computed, and the points that it bears on."""
        if to_json((found["grid"], found["seed"])) != to_json((wanted["grid"], wanted["seed"])):
            raise InputError(
                f"{self._folder} holds a sweep over a different grid or seed: "
                f"{dict(found['grid'])!r:.200}, seed {found['seed']}. Give another store."
            )
        if "values" not in found:
            is_same = found["digest"] == wanted["digest"]
            return ([], []) if is_same else (["a value in the grid"], list(self._grid))
        changes, places = [], set()
        for axis, (name, labels) in enumerate(self._grid.labels.items()):
            for k, label in enumerate(labels):
                if found["values"][axis][k] != wanted["values"][axis][k]:
                    changes.append(f"the value {label!r:.60} of {name}")
                    places.add((axis, k))
        before, now = dict(found["function"]), wanted["function"]
        if parts := [part for part in before | now if before.get(part) != now.get(part)]:
            is_upgraded = found["python"] != wanted["python"]
            return [*changes, "Python's version" if is_upgraded else parts[0]], list(self._grid)
        return changes, [index for index in self._grid if places & set(enumerate(index))]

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


def _places_in_larger_grid(found: Any, wanted: dict[str, Any]) -> list[list[int]] | None:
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


def _with_dates(point: xr.Dataset) -> xr.Dataset:
    """Decode the times that xarray encoded by itself, as in stores that lack `encode`'s mark."""
    for name, variable in list(point.variables.items()):
        is_date = " since " in str(variable.attrs.get("units")) and "calendar" in variable.attrs
        if is_date or str(variable.attrs.get("dtype")).startswith("timedelta64"):
            alone = xr.Dataset({"times": variable.to_base_variable()})
            point[name] = xr.decode_cf(alone, decode_timedelta=True)["times"].variable
    return point
