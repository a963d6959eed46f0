"""From what a function returned at each point to one labelled dataset."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from dynsys.results.attributes import object_array
from dynsys.sweeps.grid import Grid, Index


class _WithObjectLabels(xr.Dataset):  # type: ignore[no-untyped-call]
    """Tuples and mixed labels select as they are, and go to netCDF as their text."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        texts = {
            name: variable.copy(data=np.vectorize(str, [object])(variable.values))
            for name, variable in self.variables.items()
            if variable.dtype == object
        }
        variables = {name: texts.get(name, variable) for name, variable in self.variables.items()}
        plain = xr.Dataset(variables, attrs=self.attrs).set_coords(list(self.coords))
        return plain.to_netcdf(*arguments, **options)


def assemble(grid: Grid, found: Mapping[Index, xr.Dataset], errors: dict[Index, str]) -> xr.Dataset:
    """Points that differ in length or labels are aligned; what is missing is NaN, or empty text.

    A point that does not fit the others is added to ``errors``.
    """
    try:
        return _assemble(grid, found, errors)
    except (ValueError, TypeError):
        fitting: dict[Index, xr.Dataset] = {}
    for index in sorted(found):
        try:
            _assemble(grid, {**fitting, index: found[index]}, {})
            fitting[index] = found[index]
        except (ValueError, TypeError) as error:
            errors[index] = f"It does not fit the other points: {error}"
    return _assemble(grid, fitting, errors)


def _assemble(
    grid: Grid, found: Mapping[Index, xr.Dataset], errors: dict[Index, str]
) -> xr.Dataset:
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
        kind, blank = _common_type(kinds, is_whole=len(each) == np.prod(grid.shape))
        values = np.full(grid.shape + first.shape, blank, kind)
        for index, variable in each.items():
            values[index] = _converted(variable.values, kind)[()]
        variables[renamed(name)] = ([*grid.labels, *map(renamed, first.dims)], values)
    failures = np.full(grid.shape, "", object)
    for index, error in errors.items():
        failures[index] = error
    variables["error"] = list(grid.labels), failures
    objects = [
        a for a in (*coordinates.values(), *(v for _, v in variables.values())) if a.dtype == object
    ]
    is_plain = all(isinstance(item, str) for array in objects for item in array.flat)
    return (xr.Dataset if is_plain else _WithObjectLabels)(variables, coordinates)


def _common_type(kinds: set[np.dtype[Any]], *, is_whole: bool) -> tuple[np.dtype[Any], object]:
    """A type that holds all these, and what stands for a missing value in it."""
    letters = {kind.kind for kind in kinds}
    if letters in ({"M"}, {"m"}):
        return np.result_type(*kinds), "NaT"
    if letters & set("OUMm"):
        return np.dtype(object), ""
    return (np.result_type(*kinds), 0) if is_whole else (np.result_type(*kinds, np.float64), np.nan)


def _converted(values: NDArray[Any], kind: np.dtype[Any]) -> NDArray[Any]:
    """As objects, NumPy would turn dates in nanoseconds into integers."""
    is_time = values.dtype.kind in "mM" and kind.kind == "O"
    return (values.astype(f"{values.dtype.kind}8[us]") if is_time else values).astype(kind)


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
