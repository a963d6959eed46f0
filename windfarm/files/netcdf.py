"""netCDF files, within the limits of a table."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dynsys.errors import InputError
from dynsys.tables import limits
from dynsys.tables.files import NETCDF, read_bytes

if TYPE_CHECKING:
    from xarray import Dataset


def is_netcdf(path: Path) -> bool:
    """Whether a file starts as one."""
    return path.is_file() and read_bytes(path, 8).startswith(NETCDF)


@contextmanager
def opened(path: Path) -> Iterator["Dataset"]:
    """The dataset, whose values are read when they are asked for."""
    import xarray as xr

    data = read_bytes(path, limits.MAX_BYTES + 1)
    limits.check_size(str(path), size=len(data))
    engine = "scipy" if data.startswith(b"CDF") else "h5netcdf"
    try:
        with warnings.catch_warnings(action="ignore"):  # about attributes that are not read
            raw = xr.open_dataset(
                io.BytesIO(data), engine=engine, decode_cf=False, create_default_indexes=False
            )
            # A small file may hold a vast array, compressed or never written.
            limits.check_size(str(path), rows=max(raw.sizes.values(), default=0))
            dataset = xr.decode_cf(raw, decode_timedelta=False)
        with raw:
            yield dataset
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5, SciPy and xarray each have their own
        raise InputError(f"{path} cannot be read as netCDF ({error!s:.200}).") from error
