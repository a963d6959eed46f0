"""From what a function returned at each point to one labelled dataset."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import xarray as xr

from dynsys.errors import InputError
from dynsys.results.attributes import object_array
from dynsys.results.netcdf import MEMORY_VARIABLES
from dynsys.results.result import Result, dataset_of
from dynsys.sweeps.grid import Grid, Index


def as_dataset(value: object, name: str = "value") -> xr.Dataset:
    """One point's numbers, text, arrays, results, or a mapping or tuple of those."""
    if isinstance(value, Result):
        # A sweep keeps what was recorded, and not the history that would continue a run.
        dataset = dataset_of(value).drop_vars(MEMORY_VARIABLES, errors="ignore")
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
    if isinstance(value, tuple) and (
        hasattr(value, "_fields") or not all(isinstance(v, Number) for v in value)
    ):
        keys = getattr(value, "_fields", None) or [f"{name}{k}" for k in range(len(value))]
        value = dict(zip(keys, value, strict=True))
    if isinstance(value, Mapping):
        parts = []
        for key, item in value.items():
            part = as_dataset(item, str(key))
            nested = [old for old in part.data_vars if old != str(key)]
            nested += [
                axis for axis in part.dims if isinstance(item, Mapping) and axis not in part.coords
            ]
            parts.append(part.rename({old: f"{key}_{old}" for old in nested}))
        return xr.merge(parts, join="outer", compat="no_conflicts")
    if value is None:
        return xr.Dataset()
    array = np.asarray(value)
    if array.dtype.kind not in "biufcU":
        raise InputError(
            f"A sweep cannot hold {value!r:.60}. Return numbers, text, arrays or results, or a "
            "dict of them."
        )
    return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)})


def assemble(grid: Grid, found: Mapping[Index, xr.Dataset], errors: dict[Index, str]) -> xr.Dataset:
    """Points that differ in length or labels are aligned; what is missing is NaN, or empty text.

    A point that does not fit the others is added to ``errors``.
    """
    points = dict(zip(sorted(found), _aligned([found[i] for i in sorted(found)]), strict=True))
    taken = {*grid.labels, "error"}

    def renamed(name: Hashable) -> Hashable:
        return f"{name}_result" if name in taken else name

    members: dict[Hashable, dict[Index, xr.Variable]] = {}
    coordinates: dict[Hashable, Any] = {k: _coordinate(labels) for k, labels in grid.labels.items()}
    for index, point in points.items():
        for name, variable in point.variables.items():
            if name in point.dims:
                coordinates[renamed(name)] = variable.values
            else:
                members.setdefault(name, {})[index] = variable
    variables = {}
    for name, each in members.items():
        first = max(each.values(), key=lambda variable: variable.ndim)
        for index, variable in list(each.items()):
            if variable.dims != first.dims:
                del each[index]
                if not variable.isnull().all():
                    errors[index] = f"Its {name} has the axes {variable.dims}, not {first.dims}."
        kinds = {variable.dtype for variable in each.values()}
        text, whole = any(kind.kind in "OU" for kind in kinds), len(each) == np.prod(grid.shape)
        kind = object if text else np.result_type(*kinds, *([] if whole else [np.float64]))
        values = np.full(grid.shape + first.shape, "" if text else 0 if whole else np.nan, kind)
        for index, variable in each.items():
            values[index] = variable.values.astype(kind)[()]
        variables[renamed(name)] = ([*grid.labels, *map(renamed, first.dims)], values)
    failures = np.full(grid.shape, "", object)
    for index, error in errors.items():
        failures[index] = error
    return xr.Dataset({**variables, "error": (list(grid.labels), failures)}, coordinates)


def _coordinate(labels: list[Any]) -> Any:
    kinds = set(map(type, labels))
    plain = kinds <= {int, float} or kinds in ({str}, {bool})
    return np.array(labels) if plain else object_array(labels)


def _aligned(points: list[xr.Dataset]) -> Sequence[xr.Dataset]:
    # Labels that repeat cannot be aligned, so such an axis is counted, and they become data.
    repeating = {axis for p in points for axis, index in p.indexes.items() if not index.is_unique}
    sizes: dict[Hashable, set[int]] = {}
    for k, point in enumerate(points):
        if axes := repeating & set(point.indexes):
            labels = {f"{axis}_label": (axis, point[axis].values) for axis in axes}
            points[k] = point.assign(labels).drop_vars(axes)
        for axis, size in points[k].sizes.items():
            sizes.setdefault(axis, set()).add(size)
    ragged = [axis for axis, lengths in sizes.items() if len(lengths) > 1]
    for k, point in enumerate(points):
        if unlabelled := [
            axis for axis in ragged if axis in point.dims and axis not in point.coords
        ]:
            points[k] = point.assign_coords({axis: range(point.sizes[axis]) for axis in unlabelled})
    return xr.align(*points, join="outer", copy=False) if points else []
