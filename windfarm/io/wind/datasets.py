"""Wind in labelled arrays: a windIO resource, from YAML or netCDF, or a reanalysis at one place."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables import limits
from dynsys.tables.times import elapsed_seconds
from windfarm.io.headers import Match
from windfarm.io.options import Options
from windfarm.io.wind import cf
from windfarm.io.wind.climate import Climate, joint, whole_of, within
from windfarm.io.wind.levels import Levels
from windfarm.io.wind.profile import Profile, profile_in_name
from windfarm.io.wind.quantities import DIRECTION, EASTWARD, NORTHWARD, SPEED
from windfarm.io.wind.records import Records, from_components
from windfarm.io.wind.turbulence import own_turbulence
from windfarm.site.turbine import AIR_DENSITY

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_SAME_DENSITY = 0.005  # relative, as between 1.22 and 1.225
_MAX_SHEAR = 1.0  # at which the speed is in proportion to the height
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
        # windIO's "shear" is the exponent of a power law, and so has no unit.
        self._exponents = [
            name
            for name in map(str, dataset)
            if name.startswith("shear") and cf.attribute(dataset[name], "units") in ("", "1", "-")
        ]
        self._levels = Levels(dataset, source, options, has_shear="shear" in self._exponents)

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
        density = self.dataset.get("density")
        if density is not None and "water" not in cf.attribute(density, "standard_name"):
            mean = float(density.mean())
            if not abs(mean / AIR_DENSITY - 1) <= _SAME_DENSITY:
                warn(
                    f"{self.source}: its air density of {mean:.4g} is not applied. Power is that "
                    f"in air of {AIR_DENSITY} kg/m³.",
                    UserWarning,
                )
        if "operating" in self.dataset and not (self._variable("operating") == 1).all():
            warn(f"{self.source}: 'operating' is not applied; all turbines run.", UserWarning)
        if self._exponents and not self._levels.has_law and self.options.height is None:
            warn(
                f"{self.source}: its shear is not applied. That takes an exponent, and the height "
                "h_ref of the speeds.",
                UserWarning,
            )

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
        levels = self._levels.of(name)
        if varying := [dim for dim in others if dim not in levels and array.sizes[dim] > 1]:
            dim = next((dim for dim in varying if dim in _KINDS), varying[0])
            raise InputError(
                f"{self.source} is {_KINDS.get(dim, 'not the wind at one place')}: its {name} "
                f"varies with {dim}. That is not read, since the free wind here is the same over "
                "the farm. Export the wind at one place."
            )
        at = {dim: self._levels.position(dim) if dim in levels else 0 for dim in others}
        array = array.isel(at)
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

    def _profile(self, name: str, *dims: str) -> Profile | None:
        """The height of a variable of speeds, and its exponent of shear over these dimensions."""
        if (height := self._levels.height_of(name)) is None:
            return None
        if not self._levels.has_law:
            return Profile(height)
        if all(hub == height for hub in self.options.wanted_heights()):  # or none is known
            return Profile(height, has_law=True)
        shear = self._values("shear", *dims).ravel()
        typical = np.nan if np.isnan(shear).all() else float(np.nanmedian(shear))
        if not abs(typical) <= _MAX_SHEAR:
            raise InputError(
                f"{self.source}: {typical:g} is no exponent of shear, which is about 0.1 to 0.3."
            )
        return Profile(height, has_law=True, shear=shear)

    def _climate(self) -> Climate:
        by_direction, by_both = ("wind_direction",), ("wind_direction", "wind_speed")
        if "weibull_a" in self.dataset:
            sectors = self._values("sector_probability", *by_direction)
            speeds = {
                "weibull_scale": self._measured("weibull_a", "m/s", *by_direction),
                "weibull_shape": self._values("weibull_k", *by_direction),
            }
            direction = self._measured("wind_direction", "deg", *by_direction)
            profile = self._profile("weibull_a", *by_direction)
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
        profile = self._profile("probability", *by_both)
        return joint(direction, bins, table, whole)._replace(profile=profile)

    def _records(self) -> Records:
        clock, along = self._clock()
        choice = cf.VariableChoice(self.dataset, self.source, self.options)
        has_heights_in_names = any(
            each.height is not None and not self._levels.of(choice.headers[each.position])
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
        profile = profile_in_name(choice) if has_heights_in_names else self._profile(name, along)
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

    def _clock(self) -> tuple[str, str]:
        """The variable of the times, and its dimension, which in a station's file is another."""
        variables = self.dataset.variables
        dated = [str(name) for name in variables if cf.has_dates(self.dataset[name])]
        found = [
            name for name in (*_TIMES, *dated) if name in variables and variables[name].ndim == 1
        ]
        if not found:
            return "time", "time"
        clock = min(found, key=lambda name: name not in self.dataset.dims)
        return clock, str(variables[clock].dims[0])

    def _seconds(self, name: str, along: str) -> tuple[Floats, bool, str]:
        """The times, whether they are dates, and why they are not in seconds if they are not."""
        time = self._variable(name)
        if time.dtype.kind in "OSU":
            cells, start = time.values.astype(str).tolist(), f"{self.source}, {name}"
            day_first = self.options.day_first
            return elapsed_seconds(cells, lambda row: f"{start}[{row}]", day_first), True, ""
        counts = self._values(name, along)
        if (seconds := cf.seconds(counts, time, self.source)) is not None:
            return seconds, cf.has_dates(time), ""
        unit = cf.attribute(time, "units")
        return counts, False, f"its {name} is in {unit!r:.60}, which is no fixed unit of time"
