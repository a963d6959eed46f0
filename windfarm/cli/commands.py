"""The commands."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

import windfarm
from dynsys import reporting
from dynsys.errors import InputError
from windfarm.cli import inputs, options

_INTERRUPTED = 130  # the exit status that shells give a command ended by Ctrl-C
_TABLE_PERIOD = 30.0  # seconds: the longest period of the plant that resolves a table's trials

app = typer.Typer(no_args_is_help=True, help="Wind-farm studies: power, control and annual energy.")


@app.command()
def power(
    layout: options.Layout = "horns-rev-1",
    wind_direction: options.Direction = None,
    wind_speed: options.Speed = None,
    diameter: options.Diameter = None,
    farm: options.WhichFarm = None,
    unit: options.Unit = None,
    turbine: options.TurbineName = None,
    wake: options.WakeName = None,
    control: options.Control = "induction",
    turbulence: options.Turbulence = 0.06,
    wake_expansion: options.Expansion = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    turbine_sheet: options.TurbineSheet = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Show the greedy and the optimal power, without simulating."""
    from windfarm.cli import reports
    from windfarm.plants.park import equivalent_park_plant

    files = inputs.Files(layout, None, columns, sheet)
    site = files.farm(
        diameter=diameter, farm=farm, unit=unit, turbine=turbine, turbine_sheet=turbine_sheet
    )
    wind = files.series(wind_direction, wind_speed)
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
    reports.of_power(equivalent_park_plant(plant) or plant, out, as_json)


@app.command()
def run(
    layout: options.Layout = "horns-rev-1",
    wind_direction: options.Direction = None,
    wind_speed: options.Speed = None,
    diameter: options.Diameter = None,
    farm: options.WhichFarm = None,
    unit: options.Unit = None,
    turbine: options.TurbineName = None,
    wake: options.WakeName = None,
    control: options.Control = "induction",
    turbulence: options.OwnTurbulence = None,
    wake_expansion: options.Expansion = None,
    scheme: Annotated[
        Literal["high-order", "basic", "sampled"], Option(help="The form of D-SPA.")
    ] = "high-order",
    duration: Annotated[
        float | None, Option(help="Seconds, or steps if sampled; by default until it settles.")
    ] = None,
    wind_series: options.Series = None,
    lag: options.Lag = 0.0,
    trip: options.Trips = None,
    fail_link: options.Cuts = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    turbine_sheet: options.TurbineSheet = None,
    wind_sheet: options.WindSheet = None,
    height: options.Height = None,
    day_first: options.DayFirst = None,
    where: options.Where = None,
    hold: options.Hold = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Tune and run the thesis's D-SPA, with wakes that follow at once, and show what it gains."""
    from windfarm.cli import reports
    from windfarm.plants.base import FarmPlant
    from windfarm.plants.changing import fastest_changing
    from windfarm.plants.park import equivalent_park_plant
    from windfarm.wakes.physics import TURBULENCE

    files = inputs.Files(layout, wind_series, columns, sheet, wind_sheet, height, day_first, where)
    site = files.farm(
        diameter=diameter, farm=farm, unit=unit, turbine=turbine, turbine_sheet=turbine_sheet
    )
    wind = files.serving(site, farm, turbine).series(wind_direction, wind_speed, hold)
    like = windfarm.SteadyPlant(
        site,
        wind_direction=wind.direction[0],
        wind_speed=wind.speed[0],
        wake=wake,
        control=control,
        turbulence=TURBULENCE if turbulence is None else turbulence,
        wake_expansion=wake_expansion,
    )
    plant: FarmPlant
    if wind_series or trip:
        trips = inputs.outages_of(trip, "--trip")
        plant = fastest_changing(like, wind, trips, own_turbulence=turbulence is None)
    else:
        plant = equivalent_park_plant(like) or like
    cuts = inputs.cuts(fail_link)
    reporting.output_folder(out)
    result = windfarm.seek(plant, scheme=scheme, lag=lag, link_failures=cuts, duration=duration)
    reports.of_run(result, out, as_json)
    if result.status == "interrupted":
        raise typer.Exit(_INTERRUPTED)


@app.command()
def simulate(
    layout: options.Layout = "horns-rev-1",
    hours: Annotated[float | None, Option(help="How long to run; by default 48.")] = None,
    wind_direction: options.Direction = None,
    wind_speed: options.Speed = None,
    diameter: options.Diameter = None,
    farm: options.WhichFarm = None,
    unit: options.Unit = None,
    turbine: Annotated[
        str | None, Option(help=f"{options.TURBINES}. By default its own, if they are known.")
    ] = None,
    wake: options.WakeName = None,
    control: options.Control = "induction",
    turbulence: options.OwnTurbulence = None,
    wake_expansion: options.Expansion = None,
    gusts: Annotated[bool, Option(help="Whether the turbulence reaches the power.")] = True,
    seed: Annotated[int, Option(min=0, help="Of the wind's fluctuations, and of the trials.")] = 0,
    scheme: Annotated[
        Literal["local", "learned", "table", "high-order", "basic", "sampled"],
        Option(
            help="Local D-SPA for steady wind; a learned table for wind that turns; the look-up "
            "table; or a form of the thesis's D-SPA for comparison."
        ),
    ] = "local",
    table: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Your own table, or a learnt one to go on from; or both."),
    ] = None,
    direction_deviation: Annotated[
        float, Option(help="Degrees by which the direction varies between a series' rows.")
    ] = 0.0,
    deadband: Annotated[float, Option(help="Degrees of error before a nacelle turns.")] = 0.0,
    direction_bias: Annotated[
        float, Option(help="Degrees by which the turbines read the direction too high.")
    ] = 0.0,
    period: Annotated[
        float | None,
        Option(help="Seconds between the plant's samples; by default 30 for a table, else 5 or 1."),
    ] = None,
    duration: Annotated[float | None, Option(help="Seconds, in place of --hours.")] = None,
    wind_series: options.Series = None,
    lag: options.Lag = 5.0,
    trip: options.Trips = None,
    fail_link: options.Cuts = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    turbine_sheet: options.TurbineSheet = None,
    wind_sheet: options.WindSheet = None,
    height: options.Height = None,
    day_first: options.DayFirst = None,
    where: options.Where = None,
    hold: options.Hold = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Run model-free control with wakes that travel and gusts, and show the energy gained."""
    from dynsys.arguments import as_number
    from windfarm.cli import simulation_report
    from windfarm.control.local import SAMPLE_PERIOD
    from windfarm.site.turbine import NoCurvesError
    from windfarm.wakes.physics import TURBULENCE

    if duration is not None:
        if hours is not None:
            raise InputError("Give either --hours or --duration.")
        hours = as_number(duration, "--duration", sign="positive") / 3600
    hours = as_number(48.0 if hours is None else hours, "--hours", sign="positive")
    files = inputs.Files(layout, wind_series, columns, sheet, wind_sheet, height, day_first, where)
    load = partial(files.farm, diameter=diameter, farm=farm, unit=unit, turbine_sheet=turbine_sheet)
    try:
        site = load(turbine="own" if turbine is None else turbine)
    except NoCurvesError:
        if turbine is not None:
            raise
        site = load()
    files = files.serving(site, farm, turbine)
    if period is None and scheme in ("learned", "table"):
        period = _TABLE_PERIOD
    elif period is None:
        period = SAMPLE_PERIOD if scheme in ("local", "sampled") else 1.0
    plant = windfarm.DynamicPlant(
        site,
        wind=inputs.until(files.series(wind_direction, wind_speed, hold), hours),
        trips=inputs.outages_of(trip, "--trip"),
        wake=wake,
        control=control,
        turbulence=TURBULENCE if turbulence is None else turbulence,
        wake_expansion=wake_expansion,
        gusts=gusts,
        lag=lag,
        seed=seed,
        period=period,
        direction_deviation=direction_deviation,
        deadband=deadband,
        direction_bias=direction_bias,
    )
    tables = [windfarm.load_table(path) for path in table or ()]
    cuts = inputs.cuts(fail_link)
    reporting.output_folder(out)
    result = windfarm.simulate(plant, hours, scheme=scheme, link_failures=cuts, table=tables)
    simulation_report.write(result, out, as_json)
    if result.status == "interrupted":
        raise typer.Exit(_INTERRUPTED)


@app.command()
def rose(
    layout: options.Layout = "horns-rev-1",
    rose: Annotated[
        str | None,
        Option(metavar="FILE", help="A rose or a series; by default the layout's own wind."),
    ] = None,
    wind_speed: Annotated[float | None, Option(help="One speed in place of the rose's.")] = None,
    diameter: options.Diameter = None,
    farm: options.WhichFarm = None,
    unit: options.Unit = None,
    turbine: options.TurbineName = None,
    wake: options.WakeName = None,
    control: options.Control = "induction",
    turbulence: options.OwnTurbulence = None,
    wake_expansion: options.Expansion = None,
    rated_power: Annotated[float | None, Option(max=100, help="Each turbine's, in MW.")] = None,
    cut_in: Annotated[float | None, Option(help="The least wind speed, in m/s.")] = None,
    cut_out: Annotated[float | None, Option(help="The greatest wind speed, in m/s.")] = None,
    resolution: Annotated[float, Option(help="Degrees between the directions tried.")] = 2.0,
    scheme: Annotated[
        Literal["high-order", "basic", "sampled", "none"], Option(help="The form of D-SPA.")
    ] = "high-order",
    workers: Annotated[int | None, Option(min=1, help="Processes; by default all cores.")] = None,
    scheduler: reporting.Scheduler = None,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    turbine_sheet: options.TurbineSheet = None,
    wind_sheet: options.WindSheet = None,
    height: options.Height = None,
    day_first: options.DayFirst = None,
    where: options.Where = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
) -> None:
    """Show a year's energy under the greedy, optimal and D-SPA policies."""
    from dynsys.sweeps.pool import cluster
    from windfarm.cli import reports
    from windfarm.io.load_wind import names_its_wind
    from windfarm.site.built_in import ROSES
    from windfarm.wakes.park import WAKE_EXPANSION
    from windfarm.wakes.physics import TURBULENCE

    if rose is None and (layout in ROSES or names_its_wind(layout)):
        rose = layout
    files = inputs.Files(layout, rose, columns, sheet, wind_sheet, height, day_first, where)
    site = files.farm(
        diameter=diameter, farm=farm, unit=unit, turbine=turbine, turbine_sheet=turbine_sheet
    )
    site = inputs.with_limits(site, rated_power, cut_in, cut_out)
    if rose is None:
        raise InputError("Give the site's wind with --rose FILE, or try --rose horns-rev-1.")
    files = files.serving(site, farm, turbine)
    wind = files.rose(wind_speed)
    if turbulence is None and (wake == "gaussian" or control == "yaw"):
        turbulence = files.typical_turbulence()
    reporting.output_folder(out)
    with cluster(scheduler) as client:
        study = windfarm.annual_energy(
            site,
            wind,
            scheme=None if scheme == "none" else scheme,
            resolution=resolution,
            wake=wake,
            control=control,
            turbulence=TURBULENCE if turbulence is None else turbulence,
            wake_expansion=WAKE_EXPANSION if wake_expansion is None else wake_expansion,
            executor=client,
            workers=workers,
        )
    reports.of_year(study, out, as_json)
