"""``dynsys windfarm``. Heavy imports wait until a command runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

import windfarm
from dynsys import reporting
from dynsys.errors import InputError

if TYPE_CHECKING:
    from dynsys.arguments import Outage

app = typer.Typer(no_args_is_help=True, help="Wind-farm studies on the Park wake model.")

Layout = Annotated[
    str, typer.Argument(help="horns-rev-1, lillgrund, thesis-4x3, or a table or YAML file.")
]
Diameter = Annotated[float | None, Option(help="Rotor diameter in metres, if the file has none.")]
WhichFarm = Annotated[str | None, Option(help="Which farm of a file with several: name or number.")]
Unit = Annotated[
    str | None, Option(help="Of the coordinates: m, km, ft, us-ft, mi, diameters or degrees.")
]
Direction = Annotated[float, Option(help="Where the wind comes from, in degrees from north.")]
Speed = Annotated[float, Option(help="The free wind speed in m/s.")]
Expansion = Annotated[float, Option(help="The wake's growth: 0.04 offshore, 0.075 on land.")]


@app.command()
def power(
    layout: Layout = "horns-rev-1",
    wind_direction: Direction = 270.0,
    wind_speed: Speed = 8.0,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    wake_expansion: Expansion = 0.04,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Show the greedy and the optimal power, without simulating."""
    from windfarm.studies import reports

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit)
    plant = windfarm.ParkPlant(
        site, wind_direction=wind_direction, wind_speed=wind_speed, wake_expansion=wake_expansion
    )
    reporting.output_folder(out)
    reports.of_power(plant, out, as_json)


@app.command()
def run(
    layout: Layout = "horns-rev-1",
    wind_direction: Direction = 270.0,
    wind_speed: Speed = 8.0,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    wake_expansion: Expansion = 0.04,
    scheme: Annotated[
        Literal["high-order", "basic", "sampled"], Option(help="The form of D-SPA.")
    ] = "high-order",
    duration: Annotated[
        float | None, Option(help="Seconds, or steps if sampled; by default until it settles.")
    ] = None,
    wind_series: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of time, direction and speed, in place of those two."),
    ] = None,
    lag: Annotated[float, Option(help="The turbines' time constant in seconds.")] = 0.0,
    trip: Annotated[
        list[str] | None, Option(metavar="NAME@TIME[:END]", help="Stop a turbine; may repeat.")
    ] = None,
    fail_link: Annotated[
        list[str] | None, Option(metavar="NAME,NAME@TIME[:END]", help="Cut a link; may repeat.")
    ] = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Tune and simulate distributed, model-free control, and show what it gains."""
    from windfarm.studies import reports

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit)
    model: dict[str, Any] = {"wake_expansion": wake_expansion}
    plant: windfarm.ParkPlant | windfarm.ChangingParkPlant = windfarm.ParkPlant(
        site, wind_direction=wind_direction, wind_speed=wind_speed, **model
    )
    if wind_series or trip:
        wind = windfarm.WindSeries([0.0], wind_direction, wind_speed)
        wind = windfarm.load_series(wind_series, speed=wind_speed) if wind_series else wind
        plant = windfarm.ChangingParkPlant(site, wind, trips=_outages(trip, "--trip"), **model)
    cuts = {_pair(names): when for names, when in _outages(fail_link, "--fail-link").items()}
    reporting.output_folder(out)
    result = windfarm.seek(plant, scheme=scheme, lag=lag, link_failures=cuts, duration=duration)
    reports.of_run(result, out, as_json)
    if result.status == "interrupted":
        raise typer.Exit(130)


@app.command()
def rose(
    layout: Layout = "horns-rev-1",
    rose: Annotated[
        str | None,
        Option(metavar="FILE", help="A wind rose; horns-rev-1 and lillgrund have their own."),
    ] = None,
    wind_speed: Annotated[float | None, Option(help="One speed in place of the rose's.")] = None,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    wake_expansion: Expansion = 0.04,
    rated_power: Annotated[float | None, Option(max=100, help="Each turbine's, in MW.")] = None,
    cut_in: Annotated[float | None, Option(help="The least wind speed, in m/s.")] = None,
    cut_out: Annotated[float | None, Option(help="The greatest wind speed, in m/s.")] = None,
    resolution: Annotated[float, Option(help="Degrees between the directions tried.")] = 2.0,
    scheme: Annotated[
        Literal["high-order", "basic", "sampled", "none"], Option(help="The form of D-SPA.")
    ] = "high-order",
    workers: Annotated[int | None, Option(min=1, help="Processes; by default all cores.")] = None,
    scheduler: reporting.Scheduler = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Show a year's energy under the greedy, optimal and D-SPA policies."""
    from dynsys.sweeps.pool import cluster
    from windfarm.layouts.farm import replaced
    from windfarm.studies import reports
    from windfarm.wind.built_in import ROSES

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit)
    watts = rated_power and 1e6 * rated_power
    limits = {"rated_power": watts, "cut_in": cut_in, "cut_out": cut_out}
    site = replaced(site, **{key: value for key, value in limits.items() if value is not None})
    if rose is None and layout not in ROSES:
        raise InputError("Give the site's wind with --rose FILE, or try --rose horns-rev-1.")
    wind = windfarm.load_rose(rose or layout, speed=wind_speed)
    reporting.output_folder(out)
    with cluster(scheduler) as client:
        study = windfarm.annual_energy(
            site,
            wind,
            scheme=None if scheme == "none" else scheme,
            resolution=resolution,
            wake_expansion=wake_expansion,
            executor=client,
            workers=workers,
        )
    reports.of_year(study, out, as_json)


def _outages(given: list[str] | None, option: str) -> dict[Any, "Outage"]:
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
