"""Wind in labelled arrays: a windIO resource, from YAML or netCDF, or a reanalysis at one place."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.tables import limits
from dynsys.tables.headers import UNITS, unit_key
from dynsys.tables.times import elapsed_seconds
from windfarm.io.choice import Choice, choose_height
from windfarm.io.headers import Match
from windfarm.io.options import Options
from windfarm.io.wind.climate import Climate, joint, whole_of, within
from windfarm.io.wind.quantities import DIRECTION, EASTWARD, NORTHWARD, SPEED
from windfarm.io.wind.records import Records, from_components
from windfarm.io.wind.turbulence import own_turbulence

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_HEIGHTS = ("height", "z", "h", "level")
_TIMES = ("time", "valid_time", "Time")
_KINDS = {
    "wind_turbine": "a resource for each turbine",
    **dict.fromkeys(
        ("x", "y", "latitude", "longitude", "lat", "lon", "point"), "a gridded resource"
    ),
}


class Resource:
    """A dataset at the height that the user chose."""

    def __init__(self, dataset: "Dataset", source: str, options: Options) -> None:
        self.dataset, self.source, self.options = dataset, source, options

    def read(self) -> Climate | Records:
        """A climate if it has probabilities, and else a series."""
        if "probability" in self.dataset or "sector_probability" in self.dataset:
            self.options.allow(self.source, "height")
            return self._climate()
        self.options.allow(self.source, "height", "columns", "day_first")
        return self._records()

    def _variable(self, name: str) -> "DataArray":
        if name not in self.dataset.variables:
            raise InputError(f"{self.source}: the wind resource needs {name!r}.")
        if len(set(dims := self.dataset.variables[name].dims)) < len(dims):
            raise InputError(f"{self.source}: the dims of {name!r} name one dimension twice.")
        return self.dataset[name]

    def _values(self, name: str, *dims: str) -> Floats:
        """A variable over these dimensions, of which it may lack some."""
        array = self._variable(name)
        varying = [str(d) for d in array.dims if d not in (*dims, *_HEIGHTS) and array.sizes[d] > 1]
        if varying:
            dim = next((dim for dim in varying if dim in _KINDS), varying[0])
            raise InputError(
                f"{self.source} is {_KINDS.get(dim, 'not the wind at one place')}: its {name} "
                f"varies with {dim}. That is not read, since the free wind here is the same over "
                "the farm. Export the wind at one place."
            )
        for dim in [str(dim) for dim in array.dims if dim not in dims]:
            heights = self._variable(dim).values.tolist() if dim in _HEIGHTS else None
            at = choose_height(heights, self.options.height, self.source) if heights else 0
            array = array.isel({dim: at})
        shape = {dim: self.dataset.sizes.get(dim, 1) for dim in dims}
        limits.check_size(self.source, cells=int(np.prod(list(shape.values()))))
        lacking = {dim: size for dim, size in shape.items() if dim not in array.dims}
        plain = array.drop_vars(list(array.coords))
        return np.array(plain.expand_dims(lacking).transpose(*dims).values, np.float64)

    def _has_heights(self, name: str) -> bool:
        return any(dim in _HEIGHTS for dim in self._variable(name).dims)

    def _check_height(self, name: str) -> None:
        if self.options.height is not None and not self._has_heights(name):
            stated = [k for k in ("reference_height", "height") if k in self.dataset.variables]
            heights = [float(self._values(key)) for key in stated[:1]]
            choose_height(heights, self.options.height, self.source)

    def _climate(self) -> Climate:
        by_direction, by_both = ("wind_direction",), ("wind_direction", "wind_speed")
        if "weibull_a" in self.dataset:
            self._check_height("weibull_a")
            sectors, scale, shape = (
                self._values(name, *by_direction)
                for name in ("sector_probability", "weibull_a", "weibull_k")
            )
            speeds = {"weibull_scale": scale, "weibull_shape": shape}
            return Climate(
                self._values("wind_direction", *by_direction), sectors, speeds, whole_of(sectors)
            )
        self._check_height("probability")
        table, bins = (
            self._values("probability", *by_both),
            self._values("wind_speed", "wind_speed"),
        )
        if bins.size > 1 and "wind_speed" not in self.dataset["probability"].dims:
            raise InputError(
                f"{self.source}: with several speeds, probability must vary with wind_speed."
            )
        whole = whole_of(table)
        if "sector_probability" in self.dataset:
            sectors = self._values("sector_probability", *by_direction)
            table, whole = within(sectors, table), whole_of(sectors)
        return joint(self._values("wind_direction", *by_direction), bins, table, whole)

    def _records(self) -> Records:
        names = [str(name) for name in self.dataset.variables]
        dated = [str(dim) for dim in self.dataset.dims if self.dataset[dim].dtype.kind == "M"]
        clock = next((name for name in (*_TIMES, *dated) if name in self.dataset.dims), "time")
        has_heights = any(dim in _HEIGHTS for name in names for dim in self.dataset[name].dims)
        options = self.options._replace(height=None) if has_heights else self.options
        choice = Choice(names, self.source, options)

        def measured(found: Match, unit: str) -> Floats:
            name = names[found.position]
            stated = str(self.dataset[name].attrs.get("units") or found.unit or unit)
            if unit_key(stated) not in UNITS[unit]:
                raise InputError(
                    f"{self.source}: cannot convert {name} from {stated!r:.40} to {unit}."
                )
            if has_heights:
                self._check_height(name)
            return self._values(name, clock) * UNITS[unit][unit_key(stated)]

        if choice.candidates(DIRECTION) and (speed := choice.pick(SPEED)):
            vane = choice.pick(DIRECTION, near=speed)
            assert vane is not None
            direction, speeds = measured(vane, "deg"), measured(speed, "m/s")
        elif (eastward := choice.pick(EASTWARD)) and (
            northward := choice.pick(NORTHWARD, near=eastward)
        ):
            direction, speeds = from_components(
                measured(eastward, "m/s"), measured(northward, "m/s")
            )
        else:
            raise choice.missing(SPEED if choice.candidates(DIRECTION) else DIRECTION)
        time, is_dated, problem = self._seconds(clock)
        turbulence = own_turbulence(choice, measured, speeds)
        choice.report()
        return Records(
            time,
            direction,
            speeds,
            is_dated,
            self.source,
            lambda role, row: f"{self.source}: entry {row} of the {role}",
            why_no_times=problem,
            turbulence=turbulence,
        )

    def _seconds(self, name: str) -> tuple[Floats, bool, str]:
        """The times, whether they are dates, and why they are not in seconds if they are not."""
        time = self._variable(name)
        if time.dtype.kind == "M":
            return np.asarray((time - time.min()).values / np.timedelta64(1, "s")), True, ""
        if time.dtype.kind in "OSU":
            cells, start = time.values.astype(str).tolist(), f"{self.source}, {name}"
            day_first = self.options.day_first
            return elapsed_seconds(cells, lambda row: f"{start}[{row}]", day_first), True, ""
        unit = str(time.attrs.get("units", "s"))
        factor = UNITS["s"].get(unit_key(unit))
        problem = "" if factor else f"its {name} is in {unit!r:.60}, which is no unit of time"
        return self._values(name, name) * (factor or 1.0), False, problem
