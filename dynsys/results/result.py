"""The base class of every result."""

import platform
from abc import ABC, abstractmethod
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dynsys.errors import InputError
from dynsys.results.attributes import encode
from dynsys.results.csv import write_csv
from dynsys.results.netcdf import FORMAT, write_netcdf
from dynsys.results.paths import PathLike, as_path

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

#: The result classes defined so far, by the kind that their files carry.
KINDS: dict[str, type["Result"]] = {}


@cache
def package_versions() -> dict[str, str]:
    """The versions of Python and of the packages that the numbers depend on."""
    packages = ("dynsys-toolkit", "numpy", "scipy", "numba", "xarray")
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}


class Result(ABC):
    """What a run returns: it converts to xarray and pandas, and saves to netCDF and CSV.

    To add a kind of result:

    1. Declare ``class Study(Result, kind="package.Study")``, where ``package`` exports ``Study``
       and is listed in the entry-point group ``dynsys.results``. `load` then finds the class.
    2. Implement ``_to_dataset`` and ``_from_dataset``. Give the attributes ``parameters``,
       ``statistics`` and ``seed``. Attributes and labels may be plain Python: None, numbers,
       text, arrays, and tuples, lists and dicts of these. Any other object is saved as its repr.
    3. The rows of ``to_pandas`` run along the dimension ``time``, ``t`` or ``iteration``, or else
       the first. Set ``_rows`` to name another, or override the method.
    """

    _kind: ClassVar[str | None] = None
    _rows: ClassVar[str | None] = None

    def __init_subclass__(cls, *, kind: str | None = None, **options: object) -> None:
        super().__init_subclass__(**options)
        cls._kind = kind or cls._kind
        # dataclass(slots=True) makes the class anew, with its attributes but without the keyword.
        if kind or (cls._kind and KINDS[cls._kind].__name__ == cls.__name__):
            KINDS[str(cls._kind)] = cls

    @abstractmethod
    def _to_dataset(self) -> "Dataset":
        """All that is needed to plot and to continue the run."""

    @classmethod
    @abstractmethod
    def _from_dataset(cls, dataset: "Dataset") -> Self:
        """The result that gave this dataset."""

    def to_xarray(self) -> "Dataset":
        """Return the run as a labelled dataset, as `save` writes it.

        Returns
        -------
        xarray.Dataset
            A copy. The attributes ``parameters``, ``statistics`` and ``versions`` are JSON text.
        """
        return self._encoded().copy(deep=True)

    def _encoded(self) -> "Dataset":
        dataset = self._to_dataset().copy()
        header = {"dynsys_format": dataset.attrs.get("dynsys_format", FORMAT), "kind": self._kind}
        versions = self.__dict__.get("_versions") or package_versions()
        defaults: dict[str, Any] = {"parameters": {}, "statistics": {}, "seed": None}
        dataset.attrs = {**header, **defaults, **dataset.attrs, **header, "versions": versions}
        return encode(dataset)

    def to_pandas(self) -> "DataFrame":
        """Return what was recorded as a table, one row per time or iteration.

        Returns
        -------
        pandas.DataFrame
            A quantity with several components has a column for each, such as ``theta[3]``.
        """
        import pandas as pd

        dataset = self._to_dataset()
        known = [name for name in (self._rows, "time", "t", "iteration") if name in dataset.dims]
        dimensions = [*known, *(d for v in dataset.data_vars.values() for d in v.dims)]
        if not dimensions:
            return pd.DataFrame([{name: v.item() for name, v in dataset.data_vars.items()}])
        rows = dimensions[0]
        index = pd.Index(dataset[rows].values, name=rows, tupleize_cols=False)
        parts = [pd.DataFrame(index=index)]
        for name, variable in dataset.data_vars.items():
            if rows in variable.dims:
                variable = variable.transpose(rows, ...)
                labels = [dataset[d].values for d in variable.dims[1:]]
                places = (
                    ",".join(str(label[i]) for label, i in zip(labels, at, strict=True))
                    for at in np.ndindex(variable.shape[1:])
                )
                columns = [f"{name}[{place}]" if labels else name for place in places]
                values = variable.values.reshape(len(index), len(columns))
                parts.append(pd.DataFrame(values, index=index, columns=columns, copy=True))
        return pd.concat(parts, axis=1)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_pandas`. A failed write leaves an earlier file whole.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        write_csv(self.to_pandas(), path)

    def save(self, path: PathLike) -> None:
        """Write the run as netCDF, for `dynsys.load` or ``xarray.open_dataset``.

        A failed or interrupted save leaves an earlier file whole.

        Parameters
        ----------
        path : str or path-like
            The file to write, by custom ``*.nc``.
        """
        if self._kind is None:
            name = type(self).__name__
            raise InputError(
                f'{name} has no kind to be saved under; declare it with kind="package.{name}".'
            )
        if as_path(path).suffix.lower() == ".csv":
            raise InputError("save writes netCDF; name the file *.nc, or use to_csv.")
        write_netcdf(self._encoded(), path)


# Subclasses implement the two hooks under their released names; only these call them from outside.
def dataset_of(result: Result) -> "Dataset":
    """A result's own dataset, with plain Python attributes and no header."""
    return result._to_dataset()  # noqa: SLF001


def from_saved(result_class: type[Result], dataset: "Dataset") -> Result:
    """The result in a dataset that was read from its file."""
    versions = dataset.attrs.pop("versions")
    del dataset.attrs["kind"], dataset.attrs["dynsys_format"]
    result = result_class._from_dataset(dataset)  # noqa: SLF001
    # Saving again must not credit the numbers to the packages of today.
    result.__dict__["_versions"] = versions
    return result
