"""``dynsys windfarm``. Heavy imports wait until a command runs."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

import windfarm
from dynsys import reporting
from dynsys.errors import InputError, warn

if TYPE_CHECKING:
    from dynsys.arguments import Outage

app = typer.Typer(no_args_is_help=True, help="Wind-farm studies: power, control and annual energy.")

Layout = Annotated[
    str, typer.Argument(help="horns-rev-1, lillgrund, thesis-4x3, or a table or YAML file.")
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
_TURBINES = "v80, swt-2.3-93, nrel-5mw, a file, the layout's own, or ideal"
TurbineName = Annotated[str, Option("--turbine", help=f"{_TURBINES}.")]
WakeName = Annotated[
    Literal["park", "gaussian"] | None, Option(help="By default Park, and Gaussian for yaw.")
]
Control = Annotated[Literal["induction", "yaw"], Option(help="What each turbine adjusts.")]
Turbulence = Annotated[float, Option(help="The turbulence intensity, as a fraction.")]
Series = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table of time, direction and speed, in place of those two."),
]
Lag = Annotated[float, Option(help="The turbines' time constant in seconds.")]
Trips = Annotated[
    list[str] | None, Option(metavar="NAME@TIME[:END]", help="Stop a turbine; may repeat.")
]
Cuts = Annotated[
    list[str] | None, Option(metavar="NAME,NAME@TIME[:END]", help="Cut a link; may repeat.")
]


@app.command()
def power(
    layout: Layout = "horns-rev-1",
    wind_direction: Direction = None,
    wind_speed: Speed = None,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    turbine: TurbineName = "ideal",
    wake: WakeName = None,
    control: Control = "induction",
    turbulence: Turbulence = 0.06,
    wake_expansion: Expansion = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Show the greedy and the optimal power, without simulating."""
    from windfarm.studies import plants, reports

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit, turbine=turbine)
    wind = _wind(None, wind_direction, wind_speed)
    plant = windfarm.SteadyPlant(
        site,
        wind_direction=wind.direction[0],
        wind_speed=wind.speed[0],
        wake=wake,
        control=control,
        turbulence=turbulence,
        wake_expansion=wake_expansion,
    )
    reporting.output_folder(out)
    reports.of_power(plants.simplest(plant), out, as_json)


@app.command()
def run(
    layout: Layout = "horns-rev-1",
    wind_direction: Direction = None,
    wind_speed: Speed = None,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    turbine: TurbineName = "ideal",
    wake: WakeName = None,
    control: Control = "induction",
    turbulence: Turbulence = 0.06,
    wake_expansion: Expansion = None,
    scheme: Annotated[
        Literal["high-order", "basic", "sampled"], Option(help="The form of D-SPA.")
    ] = "high-order",
    duration: Annotated[
        float | None, Option(help="Seconds, or steps if sampled; by default until it settles.")
    ] = None,
    wind_series: Series = None,
    lag: Lag = 0.0,
    trip: Trips = None,
    fail_link: Cuts = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Tune and run the thesis's D-SPA, with wakes that follow at once, and show what it gains."""
    from windfarm.studies import plants, reports

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit, turbine=turbine)
    wind = _wind(wind_series, wind_direction, wind_speed)
    like = windfarm.SteadyPlant(
        site,
        wind_direction=wind.direction[0],
        wind_speed=wind.speed[0],
        wake=wake,
        control=control,
        turbulence=turbulence,
        wake_expansion=wake_expansion,
    )
    plant: plants.Steady | plants.Changing
    if wind_series or trip:
        plant = plants.simplest_changing(like, wind, _outages(trip, "--trip"))
    else:
        plant = plants.simplest(like)
    cuts = _cuts(fail_link)
    reporting.output_folder(out)
    result = windfarm.seek(plant, scheme=scheme, lag=lag, link_failures=cuts, duration=duration)
    reports.of_run(result, out, as_json)
    if result.status == "interrupted":
        raise typer.Exit(130)


@app.command()
def simulate(
    layout: Layout = "horns-rev-1",
    hours: Annotated[float | None, Option(help="How long to run; by default 48.")] = None,
    wind_direction: Direction = None,
    wind_speed: Speed = None,
    diameter: Diameter = None,
    farm: WhichFarm = None,
    unit: Unit = None,
    turbine: Annotated[
        str | None, Option(help=f"{_TURBINES}. By default its own, if they are known.")
    ] = None,
    wake: WakeName = None,
    control: Control = "induction",
    turbulence: Turbulence = 0.06,
    wake_expansion: Expansion = None,
    gusts: Annotated[bool, Option(help="Whether the turbulence reaches the power.")] = True,
    seed: Annotated[int, Option(min=0, help="Of the gusts.")] = 0,
    scheme: Annotated[
        Literal["local", "high-order", "basic", "sampled"],
        Option(help="Local D-SPA, or a form of the thesis's for comparison."),
    ] = "local",
    duration: Annotated[float | None, Option(help="Seconds, in place of --hours.")] = None,
    wind_series: Series = None,
    lag: Lag = 5.0,
    trip: Trips = None,
    fail_link: Cuts = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Run model-free control with wakes that travel and gusts, and show the energy gained."""
    from dynsys.arguments import as_number
    from windfarm.studies import reports
    from windfarm.studies.local_control import SAMPLE_PERIOD
    from windfarm.turbines.turbine import NoCurvesError

    if duration is not None:
        if hours is not None:
            raise InputError("Give either --hours or --duration.")
        hours = as_number(duration, "--duration", sign="positive") / 3600
    hours = as_number(48.0 if hours is None else hours, "--hours", sign="positive")
    load = partial(windfarm.load, layout, diameter=diameter, farm=farm, unit=unit)
    try:
        site = load(turbine="own" if turbine is None else turbine)
    except NoCurvesError:
        if turbine is not None:
            raise
        site = load()
    plant = windfarm.DynamicPlant(
        site,
        wind=_wind(wind_series, wind_direction, wind_speed),
        trips=_outages(trip, "--trip"),
        wake=wake,
        control=control,
        turbulence=turbulence,
        wake_expansion=wake_expansion,
        gusts=gusts,
        lag=lag,
        seed=seed,
        period=SAMPLE_PERIOD if scheme in ("local", "sampled") else 1.0,
    )
    cuts = _cuts(fail_link)
    reporting.output_folder(out)
    result = windfarm.simulate(plant, hours, scheme=scheme, link_failures=cuts)
    reports.of_simulation(result, out, as_json)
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
    turbine: TurbineName = "ideal",
    wake: WakeName = None,
    control: Control = "induction",
    turbulence: Turbulence = 0.06,
    wake_expansion: Expansion = None,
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

    site = windfarm.load(layout, diameter=diameter, farm=farm, unit=unit, turbine=turbine)
    watts = rated_power and 1e6 * rated_power
    limits = {"rated_power": watts, "cut_in": cut_in, "cut_out": cut_out}
    if site.turbine is not None and (
        (watts or 0) > site.rated_power.max()
        or (cut_out or 0) > site.cut_out.max()
        or (cut_in is not None and cut_in < site.cut_in.min())
    ):
        warn("A limit beyond those of the turbine's curves has no effect.", UserWarning)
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
            wake=wake,
            control=control,
            turbulence=turbulence,
            wake_expansion=0.04 if wake_expansion is None else wake_expansion,
            executor=client,
            workers=workers,
        )
    reports.of_year(study, out, as_json)


def _wind(
    series: Path | None, direction: float | None, speed: float | None
) -> "windfarm.WindSeries":
    from dynsys.arguments import as_number

    metres = as_number(8.0 if speed is None else speed, "wind_speed", sign="non-negative")
    if series is None:
        degrees = as_number(270.0 if direction is None else direction, "wind_direction")
        return windfarm.WindSeries([0.0], degrees, metres)
    if direction is not None:
        warn("The series gives the direction, so --wind-direction is not used.", UserWarning)
    return windfarm.load_series(series, speed=metres)


def _cuts(given: list[str] | None) -> dict[tuple[str | int, str | int], "Outage"]:
    return {_pair(names): when for names, when in _outages(given, "--fail-link").items()}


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
