"""Wind in labelled arrays: a windIO resource, from YAML or netCDF, or a reanalysis at one place."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables import limits
from dynsys.tables.times import elapsed_seconds
from windfarm.io.choice import choose_height
from windfarm.io.headers import Match
from windfarm.io.options import Options
from windfarm.io.wind import cf
from windfarm.io.wind.climate import Climate, joint, whole_of, within
from windfarm.io.wind.profile import Profile, profile_in_name
from windfarm.io.wind.quantities import DIRECTION, EASTWARD, NORTHWARD, SPEED
from windfarm.io.wind.records import Records, from_components
from windfarm.io.wind.turbulence import own_turbulence
from windfarm.site.turbine import AIR_DENSITY

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_HEIGHTS = ("height", "z", "h", "level")
_SAME_DENSITY = 0.005  # relative, as between 1.22 and 1.225
_TIMES = ("time", "valid_time", "Time")
_KINDS = {
    "wind_turbine": "a resource for each turbine",
    **dict.fromkeys(
        ("x", "y", "latitude", "longitude", "lat", "lon", "point"), "a gridded resource"
    ),
}


class Resource:
    """A dataset at the height that the user chose."""

    def __init__(
        self, dataset: "Dataset", source: str, options: Options, law: Profile | None = None
    ) -> None:
        """``law`` is the file's law of shear, with the height that it refers to."""
        self.dataset, self.source, self.options, self.law = dataset, source, options, law
        self._levels = [
            str(name)
            for name in dataset.variables
            if name in _HEIGHTS or cf.is_vertical(dataset[name])
        ]

    def read(self) -> Climate | Records:
        """A climate if it has probabilities, and else a series."""
        self._warn_of_unread()
        if "probability" in self.dataset or "sector_probability" in self.dataset:
            self.options.allow(self.source, "height")
            return self._climate()
        self.options.allow(self.source, "height", "columns", "day_first")
        return self._records()

    def _warn_of_unread(self) -> None:
        """Of what else in windIO bears on the power."""
        sizes = [
            self.dataset[name].size for name in ("density", "operating") if name in self.dataset
        ]
        limits.check_size(self.source, cells=sum(sizes))
        if "density" in self.dataset:
            density = float(self._variable("density").mean())
            if abs(density / AIR_DENSITY - 1) > _SAME_DENSITY:
                warn(
                    f"{self.source}: its air density of {density:.4g} is not applied. Power is "
                    f"that in air of {AIR_DENSITY} kg/m³.",
                    UserWarning,
                )
        if "operating" in self.dataset and not self._variable("operating").all():
            warn(f"{self.source}: 'operating' is not applied; all turbines run.", UserWarning)

    def _variable(self, name: str) -> "DataArray":
        if name not in self.dataset.variables:
            raise InputError(f"{self.source}: the wind resource needs {name!r}.")
        if len(set(dims := self.dataset.variables[name].dims)) < len(dims):
            raise InputError(f"{self.source}: the dims of {name!r} name one dimension twice.")
        return self.dataset[name]

    def _values(self, name: str, *dims: str) -> Floats:
        """A variable over these dimensions, of which it may lack some."""
        array = self._variable(name)
        others = [str(dim) for dim in array.dims if dim not in dims]
        levels = [dim for dim in others if dim in (*_HEIGHTS, *self._levels)]
        if varying := [dim for dim in others if dim not in levels and array.sizes[dim] > 1]:
            dim = next((dim for dim in varying if dim in _KINDS), varying[0])
            raise InputError(
                f"{self.source} is {_KINDS.get(dim, 'not the wind at one place')}: its {name} "
                f"varies with {dim}. That is not read, since the free wind here is the same over "
                "the farm. Export the wind at one place."
            )
        array = array.isel({dim: self._level(dim) if dim in levels else 0 for dim in others})
        shape = {dim: self.dataset.sizes.get(dim, 1) for dim in dims}
        limits.check_size(self.source, cells=int(np.prod(list(shape.values()))))
        lacking = {dim: size for dim, size in shape.items() if dim not in array.dims}
        plain = array.drop_vars(list(array.coords))
        return np.array(plain.expand_dims(lacking).transpose(*dims).values, np.float64)

    def _measured(self, name: str, unit: str, *dims: str, usual: str | None = None) -> Floats:
        """The same in a unit, with all that the variable's attributes say applied."""
        values = self._values(name, *dims)
        cf.warn_of_flags(self.dataset, name, self.source)
        return cf.in_unit(values, self.dataset[name], unit, self.source, usual)

    def _heights(self, level: str) -> Floats | None:
        """In metres. None for the only level of a file that does not give its height."""
        array = self._variable(level)
        if (metres := cf.metres_per_unit(array)) is not None:
            return metres * np.array(array.values, np.float64).ravel()
        if array.size == 1 and self.options.height is None:
            return None
        kind = cf.attribute(array, "units") or cf.attribute(array, "standard_name")
        raise InputError(
            f"{self.source}: its {level} ({kind:.40}) is no height above the ground. Export the "
            "wind at a height in metres, or at the one level that is to stand for the hubs."
        )

    def _level(self, dim: str) -> int:
        """The height that the user chose; or with a law of shear, the one nearest the hubs."""
        if (heights := self._heights(dim)) is None:
            return 0
        if self.law is not None and (hubs := self.options.wanted_heights()):
            return int(np.abs(heights - np.mean(hubs)).argmin())
        return choose_height(heights.tolist(), self.options.height, self.source)

    def _level_of(self, name: str) -> str | None:
        """The variable that gives the height of another, if there is one."""
        array = self._variable(name)
        if dims := [str(dim) for dim in array.dims if dim in self._levels]:
            return dims[0]
        if "reference_height" in self.dataset.variables:
            return "reference_height"
        # A file may have one height for its wind, and another for its temperature.
        own = str(array.encoding.get("coordinates", " ".join(self._levels))).split()
        for level in self._levels:
            stated = self.dataset[level]
            is_own = level in own and (stated.ndim == 0 or level == "height")
            if is_own and stated.size == 1 and not cf.is_of_the_site(stated):
                return level
        return None

    def _profile(self, name: str) -> Profile | None:
        """The height of a variable of speeds, and the law by which they change with it."""
        if (level := self._level_of(name)) is None:
            if self.law is None and self.options.height is not None:
                choose_height([], self.options.height, self.source)
            return self.law
        if (heights := self._heights(level)) is None:
            warn(
                f"{self.source}: its {level} is no height above the ground. The wind at that level "
                "is taken for the wind at the hubs.",
                UserWarning,
            )
            return None
        height = float(heights[self._level(level)])
        if self.law is None:
            return Profile(height)
        if level not in self.dataset[name].dims and height != self.law.height:
            warn(
                f"{self.source}: its {level} is {height:g} m, but the h_ref of its shear is "
                f"{self.law.height:g} m. The speeds are taken to be at the first.",
                UserWarning,
            )
        return self.law._replace(height=height)

    def _climate(self) -> Climate:
        by_direction, by_both = ("wind_direction",), ("wind_direction", "wind_speed")
        if "weibull_a" in self.dataset:
            sectors = self._values("sector_probability", *by_direction)
            speeds = {
                "weibull_scale": self._measured("weibull_a", "m/s", *by_direction),
                "weibull_shape": self._values("weibull_k", *by_direction),
            }
            direction = self._measured("wind_direction", "deg", *by_direction)
            profile = self._profile("weibull_a")
            return Climate(direction, sectors, speeds, whole_of(sectors), profile=profile)
        table = self._values("probability", *by_both)
        bins = self._measured("wind_speed", "m/s", "wind_speed")
        if bins.size > 1 and "wind_speed" not in self.dataset["probability"].dims:
            raise InputError(
                f"{self.source}: with several speeds, probability must vary with wind_speed."
            )
        whole = whole_of(table)
        if "sector_probability" in self.dataset:
            sectors = self._values("sector_probability", *by_direction)
            table, whole = within(sectors, table), whole_of(sectors)
        direction = self._measured("wind_direction", "deg", *by_direction)
        return joint(direction, bins, table, whole)._replace(profile=self._profile("probability"))

    def _records(self) -> Records:
        clock = self._clock()
        along = str(next(iter(self._variable(clock).dims), clock))
        choice = cf.VariableChoice(self.dataset, self.source, self.options)
        has_heights_in_names = any(
            each.height is not None
            and set(self._variable(choice.headers[each.position]).dims).isdisjoint(self._levels)
            for each in (*choice.candidates(SPEED), *choice.candidates(EASTWARD))
        )
        if not has_heights_in_names:
            choice.options = self.options._replace(height=None)

        def measured(found: Match, unit: str) -> Floats:
            return self._measured(choice.headers[found.position], unit, along, usual=found.unit)

        if choice.candidates(DIRECTION) and (speed := choice.pick(SPEED)):
            vane = choice.pick(DIRECTION, near=speed)
            assert vane is not None
            direction, speeds = measured(vane, "deg"), measured(speed, "m/s")
        elif (speed := choice.pick(EASTWARD)) and (northward := choice.pick(NORTHWARD, near=speed)):
            direction, speeds = from_components(measured(speed, "m/s"), measured(northward, "m/s"))
        else:
            raise choice.missing(SPEED if choice.candidates(DIRECTION) else DIRECTION)
        time, is_dated, problem = self._seconds(clock, along)
        name = choice.headers[speed.position]
        profile = profile_in_name(choice) if has_heights_in_names else self._profile(name)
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
            profile=profile,
        )

    def _clock(self) -> str:
        """The variable of the times. A station's file has it along a dimension of another name."""
        variables = self.dataset.variables
        dated = [str(name) for name in variables if cf.has_dates(self.dataset[name])]
        found = [
            name for name in (*_TIMES, *dated) if name in variables and variables[name].ndim == 1
        ]
        return min(found, key=lambda name: name not in self.dataset.dims, default="time")

    def _seconds(self, name: str, along: str) -> tuple[Floats, bool, str]:
        """The times, whether they are dates, and why they are not in seconds if they are not."""
        time = self._variable(name)
        if time.dtype.kind in "OSU":
            cells, start = time.values.astype(str).tolist(), f"{self.source}, {name}"
            day_first = self.options.day_first
            return elapsed_seconds(cells, lambda row: f"{start}[{row}]", day_first), True, ""
        counts = self._values(name, along)
        if (seconds := cf.seconds(counts, time)) is not None:
            return seconds, cf.has_dates(time), ""
        unit = cf.attribute(time, "units")
        return counts, False, f"its {name} is in {unit!r:.60}, which is no fixed unit of time"
