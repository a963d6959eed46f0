"""What the commands print and write."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsys import reporting
from dynsys.arguments import Floats
from dynsys.results.csv import write_csv
from windfarm.plants.base import SteadyFarmPlant
from windfarm.site.farm import turbine_names
from windfarm.studies.results import PANELS_SIZE, captured_gain, notable_share

if TYPE_CHECKING:
    from windfarm.studies.annual import AnnualEnergy
    from windfarm.studies.farm_run import FarmRun

_CAVEATS = {
    "induction": "The gain is the {} model's; gains from induction control in the field are small.",
    "yaw": "The gain is the {} model's, and leaves out the loads that yaw causes.",
}
FARM = "{farm}: {turbines} turbines, {turbine}"
#: A header and rows.
PrintedTable = tuple[list[str], list[list[str]]]
WIND = "{wind_speed:g} m/s from {wind_direction:g}°"


def of_power(plant: SteadyFarmPlant, out: Path | None, as_json: bool) -> None:
    """Report the two policies."""
    best = plant.optimal()
    if out is not None:
        figure = reporting.new_figure(8, 6)
        plant.plot(best.induction, ax=figure.subplots())
        figure.suptitle("Wakes under the optimal policy")
        reporting.save_figure(figure, out / "power.png")
    totals = {"greedy": plant.greedy().total, "optimal": best.total}
    _steady(plant, totals, best.induction, out, as_json)


def of_run(run: "FarmRun", out: Path | None, as_json: bool) -> None:
    """Report a closed-loop run."""
    if out is not None:
        run.save(out / "run.nc")
        reporting.save_figure(run.figure(reporting.new_figure(*PANELS_SIZE)), out / "run.png")
    totals = {"greedy": run.greedy, "optimal": run.optimal, "achieved": run.achieved}
    facts = {"scheme": run.parameters["scheme"], "duration": run.t[-1], "status": run.status}
    notes = []
    if probes := run.statistics.get("probes"):
        facts["probes"] = probes
        notes.append(f"Tuning took {probes:,} probes of the model, which the duration leaves out.")
    if run.parameters["scheme"] == "none":
        notes.append("Each turbine stands still or is at its rated power, so it stays greedy.")
    if np.ptp(run.greedy_power) or np.ptp(run.optimal_power):
        facts |= _lead_with_energy(run, as_json)
    _steady(run.plant, totals, run.induction, out, as_json, **facts, note="\n".join(notes))


def _lead_with_energy(run: "FarmRun", as_json: bool) -> dict[str, object]:
    """Under changing conditions, the power at the end says little."""
    energy, earlier = run.energy, run.captured_while_changing
    if not as_json:
        until = "" if earlier is None else f"Up to the last change, D-SPA captured {earlier:.1%}.\n"
        reporting.print_table(
            f"{run.plant.farm.name}, {turbine_names(run.plant.farm)}: energy over "
            f"{run.t[-1] / 3600:.3g} h of changing conditions",
            ["policy", "MWh", "gain", "captured"],
            _rows(energy, 1e6, "D-SPA"),
            f"{until}After the last change, once settled:\n",
        )
    facts: dict[str, object] = {f"{key}_mwh": total / 1e6 for key, total in energy.items()}
    facts["captured_energy"] = captured_gain(**energy)
    if earlier is not None:
        facts["captured_while_changing"] = earlier
    return facts


def of_year(study: "AnnualEnergy", out: Path | None, as_json: bool) -> None:
    """Report a year's energy."""
    if out is not None:
        study.save(out / "rose.nc")
        write_csv(study.set_points(), out / "set-points.csv")
        figure = reporting.new_figure(9, 4)
        study.plot(ax=figure.subplots())
        reporting.save_figure(figure, out / "rose.png")
    totals = {"greedy": study.greedy, "optimal": study.optimal}
    if study.achieved is not None:
        totals["achieved"] = study.achieved
    facts = {"turbines": len(study.names), "directions": len(study.direction), **study.parameters}
    notes = []
    if study.achieved is not None:
        notes.append(
            "D-SPA has settled in steady wind at every direction, so its energy is an upper bound. "
            "In wind that turns it captures far less; see simulate --wind-series."
        )
    if facts["rated_power"] == np.inf:
        notes.append(
            "No rated power is given, so strong wind counts without limit, which overstates both "
            "energy and gain. See --rated-power, --cut-in and --cut-out."
        )
    if notes:
        facts["note"] = "\n".join(notes)
    title = (FARM + "; rose: {rose}, in {directions} directions").format(**facts)
    print_report(title, facts, totals, ("GWh", 1e9), out, as_json)


def conditions(plant: SteadyFarmPlant) -> dict[str, object]:
    """The facts that every report of a plant has."""
    return {
        "farm": plant.farm.name,
        "turbines": plant.farm.turbines,
        "turbine": turbine_names(plant.farm),
        "model": plant.wakes.name,
        "control": plant.wakes.control.name,
        "wind_direction": plant.wind_direction,
        "wind_speed": plant.wind_speed,
    }


def _steady(
    plant: SteadyFarmPlant,
    totals: dict[str, float],
    induction: Floats,
    out: Path | None,
    as_json: bool,
    **more: object,
) -> None:
    farm, facts = plant.farm, conditions(plant) | more
    control = str(facts["control"])
    if out is not None:
        import pandas as pd

        columns = {"x": farm.x, "y": farm.y, "diameter": farm.diameter, control: induction}
        columns["power_w"] = plant.power(induction)
        write_csv(pd.DataFrame(columns, pd.Index(farm.names, name="name")), out / "turbines.csv")
    each = {control: induction, "set_points": induction, "names": farm.names}
    each["diameters"] = np.unique(farm.diameter)
    print_report(f"{FARM}, {WIND}".format(**facts), facts | each, totals, ("MW", 1e6), out, as_json)


def print_report(
    title: str,
    facts: dict[str, Any],
    totals: dict[str, float],
    unit: tuple[str, float],
    out: Path | None,
    as_json: bool,
    label: str = "D-SPA",
    table: PrintedTable | None = None,
) -> None:
    """As JSON, or as a table, which is by default that of the totals."""
    symbol, size = unit
    greedy, optimal = totals["greedy"], totals["optimal"]
    if as_json:
        report: dict[str, object] = {"model": facts["model"]}
        report |= {f"{key}_{symbol.lower()}": total / size for key, total in totals.items()}
        report["gain"] = optimal / greedy - 1 if greedy else 0.0
        if "achieved" in totals:
            report["captured_gain"] = captured_gain(totals["achieved"], greedy, optimal)
        reporting.print_json(report | facts)
        return
    written = f"The figure and the data are in {out}." if out else ""
    caveat = _CAVEATS[facts["control"]].format(facts["model"])
    note = "\n".join(filter(None, [facts.get("note"), caveat, written]))
    header, rows = table or (
        ["policy", symbol, "gain", "captured"],
        list(_rows(totals, size, label)),
    )
    reporting.print_table(title, header, rows, note)


def _rows(totals: dict[str, float], size: float, label: str) -> Iterator[list[str]]:
    greedy, optimal = totals["greedy"], totals["optimal"]
    for key, total in totals.items():
        share = notable_share(total, greedy, optimal)
        yield [
            label if key == "achieved" else key,
            f"{total / size:,.4f}",
            f"{total / greedy - 1 if greedy else 0.0:.2%}",
            "-" if share is None else f"{share:.2%}",
        ]
