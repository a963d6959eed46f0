"""The table of file formats: how each is told from its content, and what it can hold.

To add one, write its reader and give it a row. A reader refuses the options that it has no use for.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from dynsys.errors import InputError
from windfarm.io.layouts.documents import yaml_farms
from windfarm.io.layouts.geojson import geojson_farms, is_geojson
from windfarm.io.layouts.raw import FarmEntry
from windfarm.io.layouts.table import table_farms
from windfarm.io.options import Options
from windfarm.io.sources import is_netcdf, is_yaml
from windfarm.io.turbines.documents import has_turbine_key, yaml_turbine
from windfarm.io.turbines.table import table_turbine
from windfarm.io.turbines.wtg import is_wtg, wtg_turbine
from windfarm.io.wind.climate import Climate
from windfarm.io.wind.records import Records
from windfarm.io.wind.resources import netcdf_wind, yaml_wind
from windfarm.io.wind.rose_table import table_wind
from windfarm.io.wind.series_table import table_series
from windfarm.io.wind.srw import is_srw, srw_rose, srw_series
from windfarm.io.wind.tab import is_tab, tab_climate
from windfarm.site.turbine import Turbine

_Reader = TypeVar("_Reader")
_Wind = Callable[[Path, Options], Climate | Records]


class Format(NamedTuple):
    """A kind of file, with a reader for each thing that it may be asked for."""

    name: str
    recognises: Callable[[Path], bool]
    farms: Callable[[Path, Options], list[FarmEntry]] | None = None
    turbine: Callable[[Path, Options], Turbine] | None = None
    #: Either may find the other: records can be sorted into a rose, and a rose is refused by name.
    rose: _Wind | None = None
    series: _Wind | None = None


#: The first that recognises a file and can hold what is asked for reads it. The last takes any.
FORMATS = (
    Format("netCDF", is_netcdf, rose=netcdf_wind, series=netcdf_wind),
    Format("GeoJSON", is_geojson, farms=geojson_farms),
    Format("WAsP .tab", is_tab, rose=tab_climate, series=tab_climate),
    Format("SAM .srw", is_srw, rose=srw_rose, series=srw_series),
    Format("WAsP .wtg", is_wtg, turbine=wtg_turbine),
    Format("YAML with a turbine's key", has_turbine_key, turbine=yaml_turbine),
    Format("YAML", is_yaml, yaml_farms, yaml_turbine, rose=yaml_wind, series=yaml_wind),
    Format("table", Path.exists, table_farms, table_turbine, rose=table_wind, series=table_series),
)


def reader_for(path: Path, wanted: Callable[[Format], _Reader | None]) -> _Reader:
    """The reader of a file that exists. ``wanted`` picks one of a format's readers."""
    for row in FORMATS:
        reader = wanted(row)
        if reader is not None and row.recognises(path):
            return reader
    raise InputError(f"There is no file {path}.")
