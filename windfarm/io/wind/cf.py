"""What the attributes of the CF conventions say about a variable's numbers."""

import re
from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables import limits
from dynsys.tables.headers import UNITS, unit_factor, unit_key, words
from windfarm.io.choice import Choice
from windfarm.io.headers import OTHER_STATISTIC, UNMATCHED, Match, Quantity, match
from windfarm.io.options import Options, column_option
from windfarm.io.wind.quantities import is_towards
from windfarm.io.wind.records import reversed_direction

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_GRID_WINDS = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")
_STANDARD_NAMES = {
    "speed": ("wind_speed",),
    "direction": ("wind_from_direction", "wind_to_direction"),
    "u": ("eastward_wind", *_GRID_WINDS[::2]),
    "v": ("northward_wind", *_GRID_WINDS[1::2]),
}
#: Words in the standard names of what else has a speed or a direction.
_NOT_WIND = {"water", "wave", "ice", "platform", "upward", "stress", "shear", "geostrophic"}
#: In a standard name that a file made up, such as wind_speed_10_min_above_water.
_WHEN_OR_WHERE = re.compile(r"\d[ _-]?min|above[ _][a-z]+")
_BEARING = re.compile(r"deg(?:rees?)?(?: (?:clockwise|cw|from|of|true|t|north|n|compass))*")
#: What follows a length to say where it counts from, as in "m above ground", "m LAT" and "mAGL".
_DATUM = re.compile(r"(?<=[a-z])(?:[\s_(,]+[a-z].*|a\.?(?:g|m?\.?s)\.?l\.?$)", re.IGNORECASE)
#: A quotient or a power, as in "m s-1", is part of another unit and no datum.
_COMPOUND_UNIT = re.compile(r"/|\bper\b|[-⁻^*][\d¹²³]\b", re.IGNORECASE)
_LIMITS = ("valid_range", "valid_min", "valid_max")
_ROUNDING = 1e-6  # relative, of 32-bit floats, so that a value at its limit stays valid
_MODEL_LEVELS = {"number", "index", "sigma", "hybrid", "model"}
_PRESSURE_UNITS = {"pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars", "bar"}

_SINCE = re.compile(r"\s*(\w+)\s+(?:since\b|(?:after|from|ref|@)\s*[-+]?\d)", re.IGNORECASE)
#: Months and years are left out: outside one calendar, they have no fixed length.
_SECONDS = UNITS["s"] | {"d": 86400.0, "weeks": 604800.0, "msecs": 1e-3}
_SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_DAYS_IN_360_DAY_CALENDAR = {"month": 30, "months": 30, "year": 360, "years": 360}
_TIME_DIGITS = 3  # of a second; days since the year 1, as floats, are good to about 1e-5 s


def attribute(array: "DataArray", name: str) -> str:
    """As text; empty if there is none."""
    return str(array.attrs.get(name, "")).strip()


class VariableChoice(Choice):
    """Picks among variables by their names, and else by their standard names."""

    def __init__(self, dataset: "Dataset", source: str, options: Options) -> None:
        super().__init__([str(name) for name in dataset.variables], source, options)
        self._arrays = [dataset[name] for name in self.headers]

    def candidates(self, quantity: Quantity) -> list[Match]:
        """A name does not count if the attributes show the variable to be something else."""
        named, role = super().candidates(quantity), quantity.role
        if role in self.options.columns or role not in _STANDARD_NAMES:
            return named
        winds = [k for k, array in enumerate(self._arrays) if _may_be(array, role)]
        standard = [
            match(self.headers[k], k, quantity)._replace(rank=UNMATCHED - 1)
            for k in winds
            if attribute(self._arrays[k], "standard_name") in _STANDARD_NAMES[role]
        ]
        return [each for each in named if each.position in winds] or standard

    def missing(self, quantity: Quantity) -> InputError:
        """With the reason, if a variable has the right name."""
        if not (named := super().candidates(quantity)):
            return super().missing(quantity)
        name = self.headers[named[0].position]
        return InputError(
            f"{self.source}: by its standard_name or cell_methods, {name} is not the wind's "
            f"{quantity.role}. To use it all the same, or another, give "
            f"{column_option(quantity.role)}."
        )


def _may_be(array: "DataArray", role: str) -> bool:
    """Files also make up standard names, so an unknown one rules nothing out."""
    standard = attribute(array, "standard_name")
    if any(standard in names for other, names in _STANDARD_NAMES.items() if other != role):
        return False
    methods = re.findall(r":\s*(\w+)", re.sub(r"\(.*?\)", "", attribute(array, "cell_methods")))
    said = words(" ".join([_WHEN_OR_WHERE.sub("", standard), *methods]))
    return _NOT_WIND.isdisjoint(said) and not any(map(OTHER_STATISTIC.fullmatch, said))


def conversion(stated: str | None, unit: str, where: str) -> float:
    """The factor from the unit that a file states, if it states one."""
    if not stated or stated == "-":
        return 1.0
    if unit == "deg" and _BEARING.fullmatch(" ".join(words(stated))):
        return 1.0
    if factor := unit_factor(stated, unit):
        return factor
    raise InputError(f"{where} cannot be converted from {stated!r:.40} to {unit}.")


def in_unit(
    values: Floats, array: "DataArray", unit: str, source: str, usual: str | None = None
) -> Floats:
    """Some of a variable's values, with NaN for invalid ones, and directions that wind comes from.

    ``usual`` is the unit in the variable's name, for one that has no attribute.
    """
    where, standard = f"{source}: {array.name}", attribute(array, "standard_name")
    factor = conversion(attribute(array, "units") or usual, unit, where)
    values = factor * _valid(values, array, where)
    if standard in _GRID_WINDS[::2]:
        warn(f"{where} is along the grid's x axis, which is taken to point east.", UserWarning)
    return reversed_direction(values) if unit == "deg" and _blows_to(array, where) else values


def _blows_to(array: "DataArray", where: str) -> bool:
    """Whether a direction is the one that the wind blows to."""
    standard, long_name = attribute(array, "standard_name"), attribute(array, "long_name")
    if standard == "wind_from_direction":
        return False
    # An example such as "0 = blowing to the south" may explain either convention.
    statement, _, example = long_name.partition("=")
    if any(map(is_towards, (standard, str(array.name), statement))):
        return True
    if is_towards(example):
        warn(
            f"{where} ({long_name:.80}) is taken for the direction that the wind comes from. A "
            "standard_name of wind_from_direction or wind_to_direction settles it.",
            UserWarning,
        )
    return False


def _valid(values: Floats, array: "DataArray", where: str) -> Floats:
    """With NaN for those outside the variable's valid range."""
    low, high = _valid_range(array, where)
    outside = (values < low) | (values > high)
    if outside.size and outside.all():
        raise InputError(f"{where} has no value within its valid range of {low:g} to {high:g}.")
    return np.where(outside, np.nan, values)


def _valid_range(array: "DataArray", where: str) -> tuple[float, float]:
    """In the variable's unit. The attributes are about the stored numbers (CF, section 2.5.1)."""
    attributes, encoding = array.attrs, array.encoding
    given = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    try:
        ends = np.array(attributes.get("valid_range", given), np.float64).reshape(2)
    except ValueError:
        warn(f"{where} has a valid range that is not two numbers; it is not applied.", UserWarning)
        return -np.inf, np.inf
    stored = np.dtype(encoding.get("dtype", array.dtype))
    if encoding.get("_Unsigned") == "true":
        ends = np.where(np.isfinite(ends) & (ends < 0), ends + 256**stored.itemsize, ends)
    # Older reanalyses give floats for packed integers, and mean the unpacked values.
    kinds = {np.asarray(attributes[key]).dtype.kind for key in _LIMITS if key in attributes}
    offset = float(encoding.get("add_offset", 0.0))
    if stored.kind == "f" or "f" not in kinds:
        ends = np.sort(float(encoding.get("scale_factor", 1.0)) * ends + offset)
    slack = _ROUNDING * (np.abs(ends) + abs(offset))
    return ends[0] - slack[0], ends[1] + slack[1]


def warn_of_flags(dataset: "Dataset", name: str, source: str) -> None:
    """What a flag of quality means is up to each file, so none is applied."""
    for other in attribute(dataset[name], "ancillary_variables").split():
        flags = dataset.get(other)
        if flags is None or not any(str(key).startswith("flag_") for key in flags.attrs):
            continue
        if flags.size > limits.MAX_CELLS or flags.min() < flags.max():
            warn(f"{source}: the flags {other} are not applied to {name}.", UserWarning)


def is_vertical(array: "DataArray") -> bool:
    """Whether a coordinate is marked as one that tells levels apart."""
    is_marked = attribute(array, "axis") == "Z" or "positive" in array.attrs
    is_pressure = (
        array.name in array.dims and unit_key(attribute(array, "units")) in _PRESSURE_UNITS
    )
    return is_marked or is_pressure or attribute(array, "standard_name") == "height"


def is_of_the_site(array: "DataArray") -> bool:
    """Whether a single level is that of the ground or of the sea, and not that of the wind."""
    said = words(f"{array.name} {attribute(array, 'standard_name')}")
    is_named = not {"alt", "altitude", "elevation", "depth", "surface", "sea"}.isdisjoint(said)
    return is_named or not {"station", "terrain"}.isdisjoint(words(attribute(array, "long_name")))


def metres_per_unit(array: "DataArray") -> float | None:
    """Of a vertical coordinate; None for pressures, depths and the levels of a model."""
    said = words(f"{attribute(array, 'standard_name')} {attribute(array, 'long_name')}")
    if attribute(array, "positive").lower() == "down" or "pressure" in said:
        return None
    if unit := attribute(array, "units"):
        if _COMPOUND_UNIT.search(unit):
            return None
        return unit_factor(_DATUM.sub("", unit.strip("[()]")), "m")
    return 1.0 if "height" in said or _MODEL_LEVELS.isdisjoint(said) else None


def has_dates(array: "DataArray") -> bool:
    """Whether a variable counts the time since a date."""
    return bool(_SINCE.match(attribute(array, "units")))


def seconds(counts: Floats, time: "DataArray", source: str) -> Floats | None:
    """Dates count from the earliest, which needs no calendar. None for an unknown unit."""
    unit = attribute(time, "units") or "s"
    since = _SINCE.match(unit)
    name = unit_key(since[1] if since else unit)
    length = _SECONDS.get(name) or _SECONDS.get(f"{name}s")
    if attribute(time, "calendar") == "360_day" and name in _DAYS_IN_360_DAY_CALENDAR:
        length = _DAYS_IN_360_DAY_CALENDAR[name] * _SECONDS["day"]
    if length is None:
        return None
    if not since:
        return length * counts
    counts = _valid(counts, time, f"{source}: {time.name}")
    # A missing date may have netCDF's fill value, which is at the end of its type's range.
    largest = np.iinfo(time.dtype if time.dtype.kind == "i" else np.int64).max
    known = np.abs(counts) < float(largest)
    elapsed = length * (counts - counts.min(where=known, initial=np.inf))
    return np.where(known, elapsed.round(_TIME_DIGITS), np.nan)
