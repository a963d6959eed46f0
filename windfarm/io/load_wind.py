"""Wind roses and time series from their files."""

import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from dynsys.arguments import as_number
from dynsys.errors import InputError, warn
from windfarm.io.document import Entry
from windfarm.io.formats import reader_for
from windfarm.io.load_farm import hub_heights
from windfarm.io.options import ROSE_ROLES, SERIES_ROLES, Columns, Options, checked_options
from windfarm.io.sources import built_in_or_file, is_netcdf, is_yaml
from windfarm.io.wind.climate import rose_of_climate
from windfarm.io.wind.profile import speed_factor
from windfarm.io.wind.records import Records, rose_of, series_of, warn_of_long_gap
from windfarm.io.wind.resources import has_wind
from windfarm.site.built_in import ROSES
from windfarm.site.rose import WindRose
from windfarm.site.series import WindSeries

#: As an argument, this very object says that the user gave no speed. That changes no value that is
#: read: a speed that is typed only confirms that a column which could be the speed is not.
DEFAULT_SPEED = float("8")


def load_rose(
    rose: str | os.PathLike[str],
    *,
    speed: float | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
    height: float | None = None,
    day_first: bool | None = None,
    where: Mapping[str, object] | None = None,
) -> WindRose:
    """Return a built-in wind rose, or read one from a file.

    Time that the file's shares leave out counts as calm, with a warning.

    Parameters
    ----------
    rose : str or path-like
        "horns-rev-1" or "lillgrund"; a table with columns direction and frequency, and speed, mean
        speed or Weibull A and k; a WAsP ``.tab``; a wind resource of windIO or of IEA Task 37; or
        anything that `load_series` reads, which is sorted into sectors of 10°.
    speed : float, optional
        One wind speed in m/s, in place of the rose's own; the file then needs none.
    columns : mapping, optional
        For what a column holds, its header or its number from one, where the headers leave it
        open: "frequency", "mean_speed", "weibull_scale", "weibull_shape", or any of `load_series`.
    sheet : str, optional
        The sheet of a workbook.
    height : float, optional
        In metres: one of the file's heights, or any to which its law of shear is to take the
        speeds. By default that law takes them to the hubs of a windIO system's own turbines.
    day_first : bool, optional
        Whether 01/02/2024 is in February, where no date shows it.
    where : mapping, optional
        Keep the rows of a table with these values, such as ``{"turbine": "T1"}``.
    """
    options = checked_options(ROSE_ROLES, columns, sheet, height, day_first, where)
    return read_rose(rose, options, speed)


def read_rose(rose: str | os.PathLike[str], options: Options, speed: float | None) -> WindRose:
    """`load_rose`, with options that may also describe the farm."""
    speed = None if speed is None else as_number(speed, "speed", sign="non-negative")
    source = built_in_or_file(rose, ROSES, "wind rose")
    if not isinstance(source, Path):
        options.allow("a built-in rose")
        loaded = source()
    else:
        options = _with_own_hubs(options._replace(speed=speed), source)
        wind = reader_for(source, lambda row: row.rose)(source, options)
        if speed is None and wind.profile is not None:
            wind = wind.scaled(speed_factor(wind.profile, options, str(source)))
        name = Path(source.name.removesuffix(".gz")).stem
        if isinstance(wind, Records):
            loaded = rose_of(series_of(wind), name)
        else:
            loaded = rose_of_climate(wind, str(source), name, speed)
    return loaded if speed is None else loaded.at_speed(speed)


def _with_own_hubs(options: Options, source: Path) -> Options:
    """A windIO system has turbines beside its wind, whose hubs serve if the farm's are unknown."""

    @cache
    def heights() -> Sequence[float]:
        if (of_farm := options.hub_heights()) or is_netcdf(source) or not is_yaml(source):
            return of_farm
        return hub_heights(source, Options({}))

    return options._replace(hub_heights=heights)


def load_series(
    path: str | os.PathLike[str],
    *,
    speed: float = DEFAULT_SPEED,
    columns: Columns | None = None,
    sheet: str | None = None,
    height: float | None = None,
    day_first: bool | None = None,
    where: Mapping[str, object] | None = None,
    hold: float | None = None,
) -> WindSeries:
    """Read wind over time. Rows with a gap are skipped, and counted in a warning.

    The series has the file's turbulence intensity, or its speed's deviation over the speed, if any.

    Parameters
    ----------
    path : str or path-like
        A table of the time, and of direction and speed or the components u and v; a SAM ``.srw``;
        or a windIO or netCDF series. It may be gzipped. Times are numbers of seconds, or dates,
        which count from the first row.
    speed : float, optional
        The wind speed in m/s, if the file has no column for it. The default serves only if none
        could be the speed.
    columns : mapping, optional
        For what a column holds, its header or its number from one, where the headers leave it
        open: "time", "date", "direction", "speed", "u", "v" or "turbulence".
    sheet : str, optional
        The sheet of a workbook.
    height : float, optional
        In metres: one of the file's heights, or any to which its law of shear is to take the
        speeds. By default that law takes them to the hubs of a windIO system's own turbines.
    day_first : bool, optional
        Whether 01/02/2024 is in February, where no date shows it.
    where : mapping, optional
        Keep the rows of a table with these values, such as ``{"turbine": "T1"}``.
    hold : float, optional
        The most seconds that a row stands for. By default ten or more rows at regular times are a
        record, in which three or more missing rows, and the time before and after, are unmeasured.
        With ``numpy.inf`` each row holds until the next.
    """
    options = checked_options(SERIES_ROLES, columns, sheet, height, day_first, where)
    return read_series(path, options, speed, hold)


def read_series(
    path: str | os.PathLike[str], options: Options, speed: float, hold: float | None
) -> WindSeries:
    """`load_series`, with options that may also describe the farm."""
    is_default = speed is DEFAULT_SPEED
    speed = as_number(speed, "speed", sign="non-negative")
    options = options._replace(speed=speed, is_default_speed=is_default)
    source = built_in_or_file(path, {}, "wind series")
    options = _with_own_hubs(options, source)
    wind = reader_for(source, lambda row: row.series)(source, options)
    if not isinstance(wind, Records):
        raise InputError(f"{source} is a wind rose, and has no times. Give it as --rose to `rose`.")
    if wind.why_no_times:
        raise InputError(f"{source}: {wind.why_no_times}. It can serve as a rose.")
    if wind.profile is not None:
        wind = wind.scaled(speed_factor(wind.profile, options, str(source)))
    series = series_of(wind, hold)
    if wind.is_dated:
        warn_of_long_gap(series, wind.source)
    if not is_default and (series.speed != speed).any():
        warn(f"{source} has speeds of its own, so {speed:g} m/s is not used.", UserWarning)
    return series


def names_its_wind(layout: str) -> bool:
    """Whether a layout's file is also a source of a rose, as a windIO system is."""
    path = Path(os.path.expanduser(layout))
    return os.path.isfile(path) and is_yaml(path) and has_wind(Entry.open(path))
