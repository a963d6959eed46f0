"""Writing and reading netCDF files, with checksums and a format version."""

import contextlib
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynsys.errors import InputError
from dynsys.results.attributes import decode
from dynsys.results.paths import PathLike, atomic_path

if TYPE_CHECKING:
    from xarray import Dataset

#: Every release opens all earlier formats, and a file has the oldest that can hold it.
#: Format 2 adds the history and held values of a simulation with delays or samples.
#: Format 3 adds the times at which its events fired.
#: Format 4 adds look-up tables, a farm's further baselines, and a turbine's own yaw exponent.
FORMAT, NEWEST_FORMAT = 1, 4
EVENT_VARIABLES = ("_event_t", "_event_agent")
MEMORY_VARIABLES = ("_history_edges", "_history", "_held")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_netcdf(dataset: "Dataset", path: PathLike) -> None:
    """Write an encoded dataset atomically, with checksums on its numbers."""
    checked = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "iuf"
    }
    # Through memory, because the HDF5 library does not recover from a full disk.
    image: Any = io.BytesIO()
    # With a Dask client open, xarray would ask its scheduler to lock the file, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        dataset.to_netcdf(image, engine="h5netcdf", encoding=checked)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_netcdf(path: Path) -> "Dataset":
    """Read one of our files whole, and check its format version."""
    import xarray as xr

    foreign = f"{path} is not a run saved by dynsys"
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    with path.open("rb") as file:
        start = file.read(len(_HDF5_SIGNATURE))
        if not _HDF5_SIGNATURE.startswith(start):
            raise InputError(f"{foreign}: it is not a netCDF-4 file. Give one written by save().")
        file.seek(0)
        try:
            with xr.open_dataset(
                file,
                engine="h5netcdf",
                phony_dims="sort",
                decode_times=False,
                decode_timedelta=False,
            ) as dataset:
                version = dataset.attrs.get("dynsys_format")
                if version is None or not str(version).isdecimal():
                    raise InputError(
                        f"{foreign}: it has no format version. Try xarray.open_dataset."
                    )
                if int(version) > NEWEST_FORMAT:
                    raise InputError(
                        f"{path} has format {version}, and this release reads formats up to "
                        f"{NEWEST_FORMAT}. Upgrade dynsys-toolkit, or read it with "
                        "xarray.open_dataset."
                    )
                return decode(dataset.load())
        except (InputError, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage under many exception types
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or repeat the run."
            ) from error
