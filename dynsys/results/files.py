"""Writing files so that a failure loses nothing, and reading saved runs."""

import contextlib
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynsys.errors import InputError
from dynsys.results.attributes import decode

if TYPE_CHECKING:
    from xarray import Dataset

PathLike = str | os.PathLike[str]

#: The version of the layout of saved runs. Every release opens all earlier ones.
FORMAT = 1

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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


def write_netcdf(dataset: "Dataset", path: PathLike) -> None:
    """Write an encoded dataset atomically, with checksums on its numbers."""
    checked = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "iuf"
    }
    # Through memory, because the HDF5 library does not recover from a full disk.
    image: Any = io.BytesIO()
    with _without_cluster():
        dataset.to_netcdf(image, engine="h5netcdf", encoding=checked)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _without_cluster() -> Any:
    """With a Dask client open, xarray would ask its scheduler to lock the file, and fail."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext()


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
                if int(version) > FORMAT:
                    raise InputError(
                        f"{path} has format {version}, and this release reads formats up to "
                        f"{FORMAT}. Upgrade dynsys-toolkit, or read it with xarray.open_dataset."
                    )
                return decode(dataset.load())
        except (InputError, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage under many exception types
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or repeat the run."
            ) from error


def load(path: PathLike) -> Any:
    """Read a run that `Result.save` wrote.

    The file holds data only: loading runs no code from it.

    Parameters
    ----------
    path : str or path-like
        The netCDF file.

    Returns
    -------
    Result
        A result of the class that was saved. It plots as the original did, and can be continued
        given the same loop or problem.

    Raises
    ------
    InputError
        If the file is missing, truncated, not a saved run, or of a newer format.
    """
    file = as_path(path)
    dataset = read_netcdf(file)
    kind = str(dataset.attrs.get("kind"))
    result_class = _class_of(kind, file)
    try:
        return result_class._restore(dataset)
    except (KeyError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{file} is not a complete {kind} ({type(error).__name__}: {error}). "
            "If it was edited, read it with xarray.open_dataset."
        ) from error


def _class_of(kind: str, file: Path) -> Any:
    """Only a package that declares itself in the entry-point group is ever imported."""
    from dynsys.results.result import KINDS

    package, _, name = kind.partition(".")
    if kind not in KINDS:
        for entry in metadata.entry_points(group="dynsys.results", name=package):
            module = entry.load()
            if name in getattr(module, "__all__", ()):
                getattr(module, name)  # defining the class registers it
    if kind not in KINDS:
        raise InputError(
            f"{file} holds a result of kind {kind!r:.80}, which no installed package defines. "
            "Install or import the package that wrote it, or read it with xarray.open_dataset."
        )
    return KINDS[kind]
