"""What a user may say to settle what a file leaves open."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dynsys.arguments import as_number, listing
from dynsys.errors import InputError

#: For what a column holds, its header, or its number counted from one.
Columns = Mapping[str, str | int]
_LIMITS = ("rated_power", "cut_in", "cut_out")
LAYOUT_ROLES = ("x", "y", "longitude", "latitude", "name", "farm", "diameter", *_LIMITS)
TURBINE_ROLES = ("curve_speed", "power", "power_coefficient", "thrust")
SERIES_ROLES = ("time", "date", "direction", "speed", "u", "v", "turbulence")
ROSE_ROLES = (*SERIES_ROLES, "frequency", "mean_speed", "weibull_scale", "weibull_shape")


class Options(NamedTuple):
    """The arguments of the loaders, checked."""

    columns: Columns
    sheet: str | None = None
    height: float | None = None
    day_first: bool | None = None
    where: Mapping[str, object] | None = None
    # What stands in for something that a file leaves out. No source refuses these.
    diameter: float | None = None
    speed: float | None = None
    is_default_speed: bool = False  # as opposed to one that the user gave
    #: Reads the farm's, if they are known. Few files of wind need them.
    hub_heights: Callable[[], Sequence[float]] = tuple

    def wanted_heights(self) -> Sequence[float]:
        """Where the wind is needed: at the height that the user gave, or else at the hubs."""
        return self.hub_heights() if self.height is None else [self.height]

    def allow(self, source: str | Path, *used: str) -> None:
        """Refuse an option that a source has no use for."""
        for name in ("columns", "sheet", "height", "day_first", "where"):
            if getattr(self, name) not in (None, {}) and name not in used:
                raise InputError(f"The option {name} does not apply to {source}; leave it out.")


def checked_options(
    roles: Collection[str],
    columns: Columns | None,
    sheet: str | None,
    height: float | None = None,
    day_first: bool | None = None,
    where: Mapping[str, object] | None = None,
) -> Options:
    """``roles`` are what a column may hold."""
    for name, given in (("columns", columns), ("where", where)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must be a dict, got {given!r:.60}.")
    if unknown := [role for role in columns or () if role not in roles]:
        raise InputError(f"No column holds {unknown[0]!r}; choose from {listing(roles, most=20)}.")
    if day_first not in (None, True, False):
        raise InputError(f"day_first must be True or False, got {day_first!r:.60}.")
    height = None if height is None else as_number(height, "height", sign="non-negative")
    return Options(dict(columns or {}), sheet, height, day_first, where)


def column_option(role: str) -> str:
    """For a message."""
    return f'--column {role}=NAME (columns={{"{role}": NAME}} in Python)'
