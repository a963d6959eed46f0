"""Wind roses and time series from their files."""

import os
from collections.abc import Mapping
from pathlib import Path

from dynsys.arguments import as_number
from dynsys.errors import InputError, warn
from windfarm.files.choice import TableChoice, read_table_of
from windfarm.files.document import Entry
from windfarm.files.netcdf import is_netcdf
from windfarm.files.options import ROSE_ROLES, SERIES_ROLES, Columns, Options, checked_options
from windfarm.files.sources import built_in_or_file
from windfarm.files.text import first_text, is_yaml
from windfarm.wind import quantities, srw, tab
from windfarm.wind.built_in import ROSES
from windfarm.wind.climate import Climate, rose_of_climate
from windfarm.wind.clock import has_dates, time_columns
from windfarm.wind.records import Records, rose_of, series_of, warn_of_long_gap
from windfarm.wind.resources import has_wind, netcdf_wind, yaml_wind
from windfarm.wind.rose import WindRose
from windfarm.wind.rose_table import table_climate
from windfarm.wind.series import WindSeries
from windfarm.wind.series_table import Fallback, table_records

#: As an argument, this very object says that the user gave no speed.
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
        In metres, for a file with wind at several.
    day_first : bool, optional
        Whether 01/02/2024 is in February, where no date shows it.
    where : mapping, optional
        Keep the rows of a table with these values, such as ``{"turbine": "T1"}``.
    """
    options = checked_options(ROSE_ROLES, columns, sheet, height, day_first, where)
    speed = None if speed is None else as_number(speed, "speed", sign="non-negative")
    source = built_in_or_file(rose, ROSES, "wind rose")
    if not isinstance(source, Path):
        options.allow("a built-in rose")
        loaded = source()
    else:
        wind = _read(source, options, Fallback(speed, is_given=True), may_be_rose=True)
        name = Path(source.name.removesuffix(".gz")).stem
        if isinstance(wind, Records):
            loaded = rose_of(series_of(wind), name)
        else:
            loaded = rose_of_climate(wind, str(source), name, speed)
    return loaded if speed is None else loaded.at_speed(speed)


def load_series(
    path: str | os.PathLike[str],
    *,
    speed: float = DEFAULT_SPEED,
    columns: Columns | None = None,
    sheet: str | None = None,
    height: float | None = None,
    day_first: bool | None = None,
    where: Mapping[str, object] | None = None,
) -> WindSeries:
    """Read wind over time. Rows with a gap are skipped, and counted in a warning.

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
        open: "time", "date", "direction", "speed", "u" or "v".
    sheet : str, optional
        The sheet of a workbook.
    height : float, optional
        In metres, for a file with wind at several.
    day_first : bool, optional
        Whether 01/02/2024 is in February, where no date shows it.
    where : mapping, optional
        Keep the rows of a table with these values, such as ``{"turbine": "T1"}``.
    """
    options = checked_options(SERIES_ROLES, columns, sheet, height, day_first, where)
    fallback = Fallback(as_number(speed, "speed", sign="non-negative"), speed is not DEFAULT_SPEED)
    source = built_in_or_file(path, {}, "wind series")
    wind = _read(source, options, fallback, may_be_rose=False)
    if not isinstance(wind, Records):
        raise InputError(f"{source} is a wind rose, and has no times. Give it as --rose to `rose`.")
    if wind.why_no_times:
        raise InputError(f"{source}: {wind.why_no_times}. It can serve as a rose.")
    series = series_of(wind)
    if wind.is_dated:
        warn_of_long_gap(series, wind.source)
    if fallback.is_given and (series.speed != speed).any():
        warn(f"{source} has speeds of its own, so {speed:g} m/s is not used.", UserWarning)
    return series


def names_its_wind(layout: str) -> bool:
    """Whether a layout's file is also a source of a rose, as a windIO system is."""
    path = Path(os.path.expanduser(layout))
    return os.path.isfile(path) and is_yaml(path) and has_wind(Entry.open(path))


def _read(
    path: Path, options: Options, fallback: Fallback, *, may_be_rose: bool
) -> Climate | Records:
    """Tell the format from the content."""
    if is_netcdf(path):
        return netcdf_wind(path, options)
    start = first_text(path)
    if tab.is_tab(start):
        options.allow(path, "height")
        return tab.tab_climate(path, options.height)
    if srw.is_srw(start):
        options.allow(path, "height", "columns")
        table, step = srw.srw_table(path)
        return table_records(TableChoice(table, options), fallback, step)
    if is_yaml(path):
        return yaml_wind(Entry.open(path), options)
    wanted = (*quantities.OF_SERIES, *quantities.OF_ROSES * may_be_rose)
    table = read_table_of(path, wanted, options)
    if may_be_rose and not _is_series(TableChoice(table, options)):
        options.allow(path, "height", "columns", "sheet", "where")
        return table_climate(TableChoice(table, options), needs_speeds=fallback.speed is None)
    return table_records(TableChoice(table, options), fallback)


def _is_series(choice: TableChoice) -> bool:
    """A series too may have a column that looks like a frequency, such as P for power."""
    if "frequency" in choice.options.columns:
        return False
    clock = time_columns(choice)
    shares = choice.candidates(quantities.FREQUENCY)
    return has_dates(clock) or (bool(clock) and not shares)
