"""`load`: from a saved file to a result of the class that wrote it."""

from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

from dynsys.errors import InputError, UndefinedError, require_unshadowed
from dynsys.results.netcdf import read_netcdf
from dynsys.results.paths import PathLike, as_path
from dynsys.results.result import KINDS, Result, from_saved

R = TypeVar("R", bound=Result)

if TYPE_CHECKING:

    class AnyResult(Result, Any):  # type: ignore[misc]
        """A `Result` whose class only the file knows: it passes for any, and has any member."""


@overload
def load(path: PathLike, *, expect: None = None) -> "AnyResult": ...
@overload
def load(path: PathLike, *, expect: type[R]) -> R: ...
def load(path: PathLike, *, expect: type[Result] | None = None) -> Result:
    """Read a run that `Result.save` wrote.

    The file holds data only: loading runs no code from it.

    Parameters
    ----------
    path : str or path-like
        The netCDF file.
    expect : type, optional
        The class that it must hold, such as `Trajectory`. A type checker then knows it too.

    Returns
    -------
    Result
        A result of the class that was saved. It plots as the original did, and can be continued
        given the same loop or problem.

    Raises
    ------
    InputError
        If the file is missing, truncated, not a saved run, of a newer format or of another class.

    Examples
    --------
    >>> import tempfile
    >>> import dynsys
    >>> decay = dynsys.Equations(lambda x: {"d_x": -x}, states={"x": 1.0})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = dynsys.simulate(decay, 1.0).save(f"{folder}/run.nc")
    ...     run = dynsys.load(f"{folder}/run.nc")
    >>> print(run["x"][-1].round(4))
    [0.3679]
    """
    if expect is not None and not (isinstance(expect, type) and issubclass(expect, Result)):
        raise InputError(f"expect must be a class such as dynsys.Trajectory, got {expect!r:.60}.")
    file = as_path(path)
    dataset = read_netcdf(file)
    kind = str(dataset.attrs.get("kind"))
    result_class = _class_of(kind, file)
    if expect is not None and not issubclass(result_class, expect):
        raise InputError(f"{file} holds a {kind}, not the {expect.__name__} that was expected.")
    try:
        return from_saved(result_class, dataset)
    except UndefinedError:
        raise
    except (KeyError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{file} is not a complete {kind} ({type(error).__name__}: {error}). "
            "If it was edited, read it with xarray.open_dataset."
        ) from error


def _class_of(kind: str, file: Path) -> type[Result]:
    """Only a package that declares itself in the entry-point group is ever imported."""
    package, _, name = kind.partition(".")
    if kind not in KINDS:
        for entry in metadata.entry_points(group="dynsys.results", name=package):
            require_unshadowed(package)
            module = entry.load()
            if name in getattr(module, "__all__", ()):
                getattr(module, name)  # defining the class registers it
    if kind not in KINDS:
        raise InputError(
            f"{file} holds a result of kind {kind!r:.80}, which no installed package defines. "
            "Install or import the package that wrote it, or read it with xarray.open_dataset."
        )
    return KINDS[kind]
