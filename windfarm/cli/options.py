"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

Layout = Annotated[
    str,
    typer.Argument(help="horns-rev-1, lillgrund, thesis-4x3, or a table, YAML or GeoJSON file."),
]
Diameter = Annotated[float | None, Option(help="Rotor diameter in metres, if the file has none.")]
WhichFarm = Annotated[str | None, Option(help="Which farm of a file with several: name or number.")]
Unit = Annotated[
    str | None, Option(help="Of the coordinates: m, km, ft, us-ft, mi, diameters or degrees.")
]
Direction = Annotated[
    float | None, Option(help="Where the wind comes from, in degrees from north; 270 by default.")
]
Speed = Annotated[float | None, Option(help="The free wind speed in m/s; 8 by default.")]
Expansion = Annotated[
    float | None, Option(help="The Park wake's growth: 0.04 offshore (default), 0.075 on land.")
]
TURBINES = "v80, swt-2.3-93, nrel-5mw, a file, the layout's own, or ideal"
TurbineName = Annotated[str | None, Option("--turbine", help=f"{TURBINES} (default).")]
WakeName = Annotated[
    Literal["park", "gaussian"] | None, Option(help="By default Park, and Gaussian for yaw.")
]
Control = Annotated[Literal["induction", "yaw"], Option(help="What each turbine adjusts.")]
Turbulence = Annotated[float, Option(help="The turbulence intensity, as a fraction.")]
OwnTurbulence = Annotated[
    float | None,
    Option(help="The turbulence intensity, as a fraction; by default the series' own, or 0.06."),
]
Series = Annotated[
    Path | None,
    Option(metavar="FILE", help="Wind over time, in place of a direction and a speed."),
]
Lag = Annotated[float, Option(help="The turbines' time constant in seconds.")]
Trips = Annotated[
    list[str] | None, Option(metavar="NAME@TIME[:END]", help="Stop a turbine; may repeat.")
]
Cuts = Annotated[
    list[str] | None, Option(metavar="NAME,NAME@TIME[:END]", help="Cut a link; may repeat.")
]

_FILES = "Reading files"
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="WHAT=NAME",
        help="Which column holds what, such as speed=FF or x=2; may repeat.",
        rich_help_panel=_FILES,
    ),
]
Sheet = Annotated[
    str | None,
    Option(
        help="Of the layout if that is a workbook, and else of the wind.", rich_help_panel=_FILES
    ),
]
WindSheet = Annotated[str | None, Option(help="Of the wind's workbook.", rich_help_panel=_FILES)]
TurbineSheet = Annotated[
    str | None, Option(help="Of the turbine's workbook.", rich_help_panel=_FILES)
]
Height = Annotated[
    float | None,
    Option(
        help="In metres: one of the wind's heights, or where its shear is to take it.",
        rich_help_panel=_FILES,
    ),
]
DayFirst = Annotated[
    bool | None,
    Option("--day-first/--month-first", help="How to read 01/02/2024.", rich_help_panel=_FILES),
]
Hold = Annotated[
    float | None,
    Option(
        help="The most seconds that a row of the series stands for; inf to fill every gap.",
        rich_help_panel=_FILES,
    ),
]
Where = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Keep these rows of a series.", rich_help_panel=_FILES),
]
