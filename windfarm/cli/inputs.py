"""From the text of the options to a farm, its wind and its outages."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import windfarm
from dynsys.errors import InputError, warn

if TYPE_CHECKING:
    from dynsys.arguments import Outage
    from windfarm.io.options import Options


@dataclass(frozen=True)
class Files:
    """Hands each option on reading to the file that it is about."""

    layout: str
    wind: str | Path | None
    columns: list[str] | None
    sheet: str | None
    wind_sheet: str | None = None
    height: float | None = None
    day_first: bool | None = None
    where: list[str] | None = None
    # What the height of the wind is held against; see `serving`.
    diameter: float | None = None
    hub_heights: Callable[[], Sequence[float]] = tuple

    def farm(self, **options: Any) -> "windfarm.Farm":
        """The layout, with the other arguments of `windfarm.load`."""
        from windfarm.io.options import LAYOUT_ROLES, ROSE_ROLES, TURBINE_ROLES, checked_options

        given = _pairs(self.columns, "--column", "speed=FF")
        checked_options((*LAYOUT_ROLES, *TURBINE_ROLES, *ROSE_ROLES), given, None)
        if self.wind is None and any(value not in (None, {}) for value in self._of_wind().values()):
            raise InputError(
                "An option on reading the wind is given, but no file of wind. A turbine's table "
                "takes --column curve_speed=NAME."
            )
        return windfarm.load(self.layout, **self._of_farm(), **options)

    def serving(self, site: "windfarm.Farm", farm: str | None, turbine: str | None) -> "Files":
        """The same files, whose wind is wanted at the hubs of the farm that these options chose."""
        from windfarm.io.load_farm import hub_heights
        from windfarm.io.options import LAYOUT_ROLES, Options

        given = self._of_farm()
        columns = {role: name for role, name in given["columns"].items() if role in LAYOUT_ROLES}
        heights = partial(hub_heights, self.layout, Options(columns, given["sheet"]), farm, turbine)
        return replace(self, diameter=float(site.diameter.max()), hub_heights=heights)

    def _of_farm(self) -> dict[str, Any]:
        from windfarm.io.options import ROSE_ROLES

        given = _pairs(self.columns, "--column", "speed=FF")
        return {
            "columns": {role: name for role, name in given.items() if role not in ROSE_ROLES},
            "sheet": self.sheet if self._sheet_is_layouts() else None,
        }

    def _sheet_is_layouts(self) -> bool:
        from dynsys.tables.files import read_bytes
        from dynsys.tables.workbook import is_workbook

        if self.wind is None or self.wind_sheet is not None:
            return True
        path = Path(self.layout).expanduser()
        return path.is_file() and is_workbook(read_bytes(path, 8))

    def _of_wind(self) -> dict[str, Any]:
        from windfarm.io.options import ROSE_ROLES

        given = _pairs(self.columns, "--column", "speed=FF")
        return {
            "columns": {role: name for role, name in given.items() if role in ROSE_ROLES},
            "sheet": self.wind_sheet if self._sheet_is_layouts() else self.sheet,
            "height": self.height,
            "day_first": self.day_first,
            "where": _pairs(self.where, "--where", "turbine=T1"),
        }

    def _wind_options(self, roles: Collection[str]) -> "Options":
        from windfarm.io.options import checked_options

        options = checked_options(roles, **self._of_wind())
        return options._replace(diameter=self.diameter, hub_heights=self.hub_heights)

    def rose(self, speed: float | None) -> "windfarm.WindRose":
        """The rose of the wind's file."""
        from windfarm.io.load_wind import read_rose
        from windfarm.io.options import ROSE_ROLES

        assert self.wind is not None
        return read_rose(self.wind, self._wind_options(ROSE_ROLES), speed)

    def typical_turbulence(self) -> float | None:
        """The median of the wind's file, if that is a series with turbulence of its own."""
        import numpy as np

        assert self.wind is not None
        with warnings.catch_warnings(action="ignore"):  # reading it as a rose has given them
            try:
                own = self.series(None, None).turbulence
            except InputError:  # it is a rose
                return None
        return None if own is None else float(np.median(own))

    def series(
        self, direction: float | None, speed: float | None, hold: float | None = None
    ) -> "windfarm.WindSeries":
        """The series of the wind's file, or else steady wind."""
        from dynsys.arguments import as_number

        if self.wind is None:
            if hold is not None:
                raise InputError("--hold is about the rows of a --wind-series; give one.")
            degrees = as_number(270.0 if direction is None else direction, "wind_direction")
            metres = as_number(8.0 if speed is None else speed, "wind_speed", sign="non-negative")
            return windfarm.WindSeries([0.0], degrees, metres)
        if direction is not None:
            warn("The series gives the direction, so --wind-direction is not used.", UserWarning)
        from windfarm.io.load_wind import DEFAULT_SPEED, read_series
        from windfarm.io.options import SERIES_ROLES

        speed = DEFAULT_SPEED if speed is None else speed
        return read_series(self.wind, self._wind_options(SERIES_ROLES), speed, hold)


def with_limits(
    farm: "windfarm.Farm", megawatts: float | None, cut_in: float | None, cut_out: float | None
) -> "windfarm.Farm":
    """The farm with those limits that are given in place of its own."""
    from windfarm.site.farm import replaced

    limits, exceeds_curves = {}, False
    if megawatts is not None:
        limits["rated_power"] = 1e6 * megawatts
        exceeds_curves |= limits["rated_power"] > farm.rated_power.max()
    if cut_in is not None:
        limits["cut_in"] = cut_in
        exceeds_curves |= cut_in < farm.cut_in.min()
    if cut_out is not None:
        limits["cut_out"] = cut_out
        exceeds_curves |= cut_out > farm.cut_out.max()
    if farm.turbine is not None and exceeds_curves:
        warn(
            f"The turbine's curves give up to {farm.rated_power.max() / 1e6:g} MW, from "
            f"{farm.cut_in.min():g} to {farm.cut_out.max():g} m/s. A limit beyond those has no "
            "effect; extend the curves instead.",
            UserWarning,
        )
    return replaced(farm, **limits)


def until(wind: "windfarm.WindSeries", hours: float) -> "windfarm.WindSeries":
    """The rows that a run meets, to which a scheme is then tuned."""
    import numpy as np

    rows = max(wind.time[wind.time <= 3600 * hours].size, 1)
    if rows == wind.time.size:
        return wind
    warn(
        f"The series lasts {wind.time[-1] / 3600:,.4g} h, and the run only {hours:g} h.",
        UserWarning,
    )
    return windfarm.WindSeries(
        wind.time[:rows],
        wind.direction[:rows],
        wind.speed[:rows],
        turbulence=None if wind.turbulence is None else wind.turbulence[:rows],
        hold=np.inf if wind.hold is None else wind.hold[:rows],
    )


def _pairs(given: list[str] | None, option: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        key, _, value = (part.strip() for part in text.partition("="))
        key = key.replace("-", "_") if option == "--column" else key
        if not (key and value) or key in pairs:
            raise InputError(f"{option} takes each name once, as in {example}; got {text!r}.")
        pairs[key] = value
    return pairs


def cuts(given: list[str] | None) -> dict[tuple[str | int, str | int], "Outage"]:
    """The links of ``--fail-link``."""
    return {_pair(names): when for names, when in outages_of(given, "--fail-link").items()}


def outages_of(given: list[str] | None, option: str) -> dict[Any, "Outage"]:
    """The times of each name."""
    outages: dict[Any, Outage] = {}
    for text in given or ():
        name, _, when = text.rpartition("@")
        start, _, end = when.partition(":")
        try:
            if not name or name in outages:
                raise ValueError
            outages[name] = (float(start), float(end or "inf"))
        except ValueError:
            raise InputError(
                f"{option} takes each name once, with @ and seconds, such as T2@600 or T2@600:900; "
                f"got {text!r}."
            ) from None
    return outages


def _pair(names: str) -> tuple[str | int, str | int]:
    first, comma, second = names.partition(",")
    if not comma:
        raise InputError(f"--fail-link needs two turbines, such as T1,T2@600; got {names!r}.")
    return first.strip(), second.strip()
