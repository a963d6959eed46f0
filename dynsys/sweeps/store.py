"""A folder that keeps a sweep's finished points: ``grid.json``, and a netCDF file for each."""

from pathlib import Path

import xarray as xr

from dynsys.errors import InputError, warn
from dynsys.results.attributes import encode, from_json, to_json
from dynsys.results.netcdf import FORMAT, read_netcdf, write_netcdf
from dynsys.results.paths import PathLike, as_path, atomic_path
from dynsys.sweeps.grid import Grid, Index


class Store:
    """Every file is written atomically, so a sweep can be killed at any moment."""

    def __init__(self, folder: PathLike, grid: Grid, seed: int) -> None:
        self._folder = as_path(folder, "store")
        manifest = self._folder / "grid.json"
        wanted = {"dynsys_format": FORMAT, "grid": list(grid.labels.items()), "seed": seed}
        wanted["digest"] = grid.digest()
        if not manifest.exists():
            if self._folder.is_file() or any(self._folder.glob("[!.]*")):
                raise InputError(
                    f"{self._folder} is not a sweep's store; give a new or empty folder."
                )
            with atomic_path(manifest) as temporary:
                temporary.write_text(to_json(wanted), encoding="utf-8")
        try:
            found = from_json(manifest.read_text(encoding="utf-8-sig"))
            newer = found["dynsys_format"] > FORMAT
            stored = found["grid"], found["seed"], found["digest"]
            labels = dict(found["grid"])
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{manifest} is damaged ({error!r:.80}); give another store."
            ) from None
        if newer:
            raise InputError(f"{self._folder} has a newer format. Upgrade dynsys-toolkit.")
        if to_json(stored) != to_json((wanted["grid"], seed, wanted["digest"])):
            raise InputError(
                f"{self._folder} holds a sweep over a different grid or seed: {labels!r:.200}, "
                f"seed {stored[1]}. Give another store."
            )

    def _path(self, index: Index) -> Path:
        return self._folder / f"point-{'-'.join(map(str, index))}.nc"

    def get(self, index: Index) -> xr.Dataset | None:
        """A finished point, if there is one."""
        if not self._path(index).exists():
            return None
        try:
            return read_netcdf(self._path(index))
        except InputError as error:
            warn(f"{error} The point is run again.", RuntimeWarning)
            return None

    def put(self, index: Index, point: xr.Dataset) -> None:
        """Keep a point."""
        write_netcdf(encode(point.assign_attrs(dynsys_format=FORMAT)), self._path(index))
