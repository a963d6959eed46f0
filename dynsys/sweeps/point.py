"""What a function returned at one point, as a dataset."""

import datetime
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from dynsys.errors import InputError
from dynsys.results.attributes import object_array
from dynsys.results.netcdf import EVENT_VARIABLES, MEMORY_VARIABLES
from dynsys.results.result import Result, dataset_of


def as_point(value: object) -> xr.Dataset:
    """With NumPy's types only and no attributes, so that storing it changes nothing."""
    dataset = _as_dataset(value, "value")
    plain = {
        str(name): (
            tuple(map(str, variable.dims)),
            _plain(variable.to_index() if name in dataset.dims else variable.data),
        )
        for name, variable in dataset.variables.items()
    }
    return xr.Dataset(plain)


def _as_dataset(value: object, name: str) -> xr.Dataset:
    """One point's numbers, text, arrays, results, or a mapping or tuple of those."""
    if isinstance(value, Result):
        # A sweep keeps what was recorded, and not the history that would continue a run. Of the
        # events it keeps the count, which is among the statistics.
        dropped = [*MEMORY_VARIABLES, *EVENT_VARIABLES]
        dataset = dataset_of(value).drop_vars(dropped, errors="ignore")
        facts = {"status": dataset.attrs.get("status"), **dataset.attrs.get("statistics", {})}
        scalars = {k: v for k, v in facts.items() if np.isscalar(v) and k not in dataset.variables}
        for key, series in dataset.data_vars.items():
            if series.dims == ("iteration",):  # runs that stop early have their ends in one place
                scalars[f"final_{key}"] = series.values[-1]
        scalars.pop("seconds", None)  # it would make no two sweeps equal
        dataset = dataset.assign(scalars)
        dataset.attrs = {}
        return dataset
    if isinstance(value, xr.DataArray):
        return value.to_dataset(name=value.name or name)
    if isinstance(value, xr.Dataset):
        return value
    if isinstance(value, list) and value and all(isinstance(row, pd.Series) for row in value):
        value = pd.DataFrame(value).reset_index(drop=True)
    if isinstance(value, pd.Series | pd.DataFrame):
        return _of_pandas(value, name)
    if isinstance(value, tuple) and (
        hasattr(value, "_fields") or not all(isinstance(v, Number) for v in value)
    ):
        keys = getattr(value, "_fields", None) or [f"{name}{k}" for k in range(len(value))]
        value = dict(zip(keys, value, strict=True))
    if isinstance(value, Mapping):
        parts = []
        for key, item in value.items():
            part = _as_dataset(item, str(key))
            nested = [old for old in part.data_vars if old != str(key)]
            nested += [
                axis for axis in part.dims if isinstance(item, Mapping) and axis not in part.coords
            ]
            parts.append(part.rename({old: f"{key}_{old}" for old in nested}))
        return xr.merge(parts, join="outer", compat="no_conflicts")
    if value is None:
        return xr.Dataset()
    array = _plain(value)
    if array.dtype.kind not in "biufcUmM" and not all(isinstance(v, str) for v in array.flat):
        raise InputError(
            f"A sweep cannot hold {value!r:.60}. Return numbers, text, dates, arrays, tables or "
            "results, or a dict of them."
        )
    return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)})


def _of_pandas(table: pd.Series | pd.DataFrame, name: str) -> xr.Dataset:
    """Its labels become coordinates. Columns of different kinds become a variable each."""
    axes = {f"{name}_{k}": _plain(labels) for k, labels in enumerate(table.axes)}
    if table.ndim == 2 and not all(kind.kind in "biufc" for kind in table.dtypes):
        rows = f"{name}_0"
        columns = {str(key): (rows, _plain(column)) for key, column in table.items()}
        return xr.Dataset(columns, {rows: axes[rows]})
    return xr.Dataset({name: (list(axes), _plain(table))}, axes)


def _plain(values: Any) -> NDArray[Any]:
    """An array in which what is missing is NaN, NaT or empty text. Dates with a zone are in UTC."""
    if isinstance(values, pd.MultiIndex):
        return object_array(values)
    if isinstance(values, list) and any(isinstance(item, np.ma.MaskedArray) for item in values):
        values = np.ma.array(values)
    if np.ma.is_masked(values):
        kind = values.dtype.kind
        blank = "" if kind == "U" else "NaT" if kind in "mM" else np.nan
        return np.asarray(
            values.astype(np.float64 if kind in "biu" else values.dtype).filled(blank)
        )
    array = np.asarray(values)
    if array.dtype == object and not array.size:
        return np.empty(array.shape, np.int64)
    if array.dtype != object:
        return array
    is_missing = pd.isna(array)
    present = array[~is_missing]
    for kind, convert in (datetime.date, _dates), (datetime.timedelta, pd.to_timedelta):
        if present.size and all(isinstance(item, kind) for item in present):
            return np.asarray(convert(array.ravel())).reshape(array.shape)
    if all(isinstance(item, int | float) for item in present) and np.any(is_missing):
        return np.where(is_missing, np.nan, array).astype(np.float64)
    if all(isinstance(item, str) for item in present):
        return np.where(is_missing, "", array)
    return array


def _dates(items: NDArray[np.object_]) -> pd.DatetimeIndex:
    return pd.to_datetime(items, utc=True).tz_localize(None)
