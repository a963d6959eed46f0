"""What ``simulate`` prints and writes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dynsys import reporting
from windfarm.cli.reports import FARM, WIND, PrintedTable, conditions, print_report
from windfarm.studies.farm_simulation import SAME_TRAVEL, FarmSimulation, gusts_of
from windfarm.studies.results import PANELS_SIZE, notable_share

_DAY = 86400.0
_MONTHS_IN_A_LINE = 12
_AS_FAR = 0.95  # of the travel; a deadband matches it only roughly in a short run
#: A run's settings that its JSON repeats.
_SETTINGS = (
    "scheme",
    "gusts",
    "lag",
    "seed",
    "period",
    "direction_deviation",
    "deadband",
    "direction_bias",
    "series_turbulence",
    "unmeasured_hours",
    "changes",
)


def write(run: FarmSimulation, out: Path | None, as_json: bool) -> None:
    """Report a run in time. In wind that turns, the table and the yaw travel come first."""
    if out is not None:
        _save(run, out)
    plant, given, hours = run.plant, run.parameters, run.t[-1] / 3600
    turns = given["series_rows"] > 1 or given["optimum_is_table"]
    shows_table = turns or given["own_table"] or given["scheme"] in ("table", "learned")
    notes = [*_notes_on_energy(run)] if shows_table else [*_notes_on_the_end(run)]
    if probes := run.statistics["probes"]:
        notes.append(
            f"Tuning took {probes:,} probes of the steady model, which the energy leaves out."
        )
    facts = {**conditions(plant), **_facts(run), "note": "\n".join(notes)}
    wind = "changing conditions" if given["changes"] else WIND.format(**facts)
    title = (
        f"{FARM.format(**facts)}, {wind}, {gusts_of(run)}\n"
        f"Energy over {hours:.4g} h in the same wind, with the start and the dither counted"
    )
    totals = {"greedy": run.greedy, "optimal": run.optimal, "achieved": run.achieved}
    table = _against_the_table(run) if shows_table else None
    print_report(title, facts, totals, ("MWh", 1e6), out, as_json, run.label, table)


def _save(run: FarmSimulation, out: Path) -> None:
    run.save(out / "simulate.nc")
    reporting.save_figure(run.figure(reporting.new_figure(*PANELS_SIZE)), out / "simulate.png")
    if run.set_point_table is not None:
        run.set_point_table.to_csv(out / "table.csv")
    if run.learned is not None:
        run.learned.save(out / "learned.nc")
        figure = reporting.new_figure(7, 4)
        run.learned.plot(ax=figure.subplots())
        reporting.save_figure(figure, out / "learned.png")


def _facts(run: FarmSimulation) -> dict[str, object]:
    table, same_travel = run.energy["table"][-1], run.energy.get(SAME_TRAVEL)
    months = run.monthly_gain()
    return {
        **{key: run.parameters[key] for key in _SETTINGS},
        "turbulence": run.plant.turbulence,
        "hours": run.t[-1] / 3600,
        "status": run.status,
        "probes": run.statistics["probes"],
        "table_mwh": table / 1e6,
        "captured_energy": run.captured_energy,
        "captured_of_table": notable_share(run.achieved, run.greedy, table),
        "monthly_gain": {
            key: [None if np.isnan(gain) else gain for gain in months[key]] for key in months
        },
        "captured_gain": run.captured_gain,
        "hours_to_90": run.hours_to_90,
        "yaw_travel_degrees": run.yaw_travel["achieved"],
        "greedy_yaw_travel_degrees": run.yaw_travel["greedy"],
        "table_yaw_travel_degrees": run.yaw_travel["table"],
        "greedy_same_travel_mwh": None if same_travel is None else same_travel[-1] / 1e6,
        "north_error": run.parameters.get("north_error"),
        "findings": list(run.findings),
        "set_points": run.set_points,
        "names": run.plant.farm.names,
    }


def _against_the_table(run: FarmSimulation) -> PrintedTable:
    given, table = run.parameters, run.energy["table"][-1]
    labels = {"greedy": "greedy", "table": "your table" if given["own_table"] else "table"}
    if given["scheme"] != "table":
        labels["achieved"] = run.label
    if not given["optimum_is_table"]:
        labels["optimal"] = "optimal"
    elif run.optimal != table:
        labels["optimal"] = "table, true model and north"
    rows = []
    for key, label in labels.items():
        total = run.energy[key][-1]
        share = notable_share(total, run.greedy, table)
        rows.append(
            [
                label,
                f"{total / 1e6:,.2f}",
                f"{_gain(run, total):+.2%}",
                "-" if share is None else f"{share:.0%}",
                f"{_daily(run, run.yaw_travel[key]):,.0f}",
            ]
        )
    return ["controller", "MWh", "gain", "of table's gain", "yaw °/day"], rows


def _gain(run: FarmSimulation, watt_hours: float) -> float:
    return watt_hours / run.greedy - 1 if run.greedy else 0.0


def _daily(run: FarmSimulation, degrees: float) -> float:
    measured = run.t[-1] - 3600 * run.parameters["unmeasured_hours"]
    return float(degrees * _DAY / max(measured, 1.0))


def _notes_on_energy(run: FarmSimulation) -> Iterator[str]:
    given, months = run.parameters, run.monthly_gain()
    if len(months) > 1:
        yield "Gain in % by month of 730 h:"
        labels = {"table": "table", "achieved": run.label}
        for first in range(0, len(months), _MONTHS_IN_A_LINE):
            for key in ["table"] if given["scheme"] == "table" else labels:
                gains = months[key].to_numpy()[first : first + _MONTHS_IN_A_LINE]
                cells = ("-" if np.isnan(gain) else f"{100 * gain:.2f}" for gain in gains)
                yield f"{labels[key]:<7.7}" + "".join(f"{cell:>6}" for cell in cells)
    if notable_share(run.achieved, run.greedy, run.energy["table"][-1]) is None:
        yield "The table gains under 0.1%, so no share of its gain is given."
    if SAME_TRAVEL in run.energy:
        travel, gain = run.yaw_travel[SAME_TRAVEL], _gain(run, run.energy[SAME_TRAVEL][-1])
        how = "as far" if travel > _AS_FAR * run.yaw_travel["achieved"] else "as far as it can"
        yield (
            f"If greedy control turns {how}, {_daily(run, travel):,.0f}° a day with a deadband of "
            f"{given['same_travel_deadband']:.1f}°, it gains {gain:+.2%}."
        )
    elif run.plant.wakes.control.steers and not given["deadband"]:
        yield "Without a --deadband, greedy control would gain nothing by turning more."
    if given["unmeasured_hours"]:
        yield f"The series has no wind for {given['unmeasured_hours']:,.3g} h, which are left out."
    if given.get("north_error"):
        yield f"By their wakes, the turbines read the direction {given['north_error']:+z.1f}° off."
    if given["scheme"] != "learned" and given["series_rows"] > 1:
        yield "In wind that turns, try --scheme learned, which needs no model and no true north."
    if run.status == "interrupted":
        yield "The run was interrupted; these figures are for the time that it had covered."


def _notes_on_the_end(run: FarmSimulation) -> Iterator[str]:
    if run.captured_gain is None:
        yield "In the wind at the end there is next to nothing to gain."
    else:
        wind, since = "steady wind", ""
        if run.parameters["changes"]:
            wind += f" like the last ({WIND.format(**conditions(run.plant))}),"
        if run.hours_to_90 is not None:
            two_digits = float(f"{run.hours_to_90:.2g}")
            since = f", and over 90% from {two_digits:g} h on"
        yield f"In {wind} the final set-points give {run.captured_gain:.1%} of the gain{since}."
    if "too short" in run.findings:
        yield "The last wind lasted too short a time to tell whether the set-points come to rest."
    elif unsettled := [name for name in run.findings if name != "on a bound"]:
        yield f"The set-points have not all come to rest: {', '.join(unsettled)}."
    if run.plant.wakes.control.steers:
        mean, most = _daily(run, run.travel.mean()), _daily(run, run.travel.max())
        yield f"Yaw travel: {mean:,.0f}° a day a turbine, and {most:,.0f}° at most."
