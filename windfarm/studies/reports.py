"""What the commands print and write."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsys import reporting
from dynsys.arguments import Floats
from dynsys.results.csv import write_csv
from windfarm.park.plant import ParkPlant
from windfarm.wakes.policies import captured_gain

if TYPE_CHECKING:
    from windfarm.studies.annual import AnnualEnergy
    from windfarm.studies.farm_run import FarmRun

_CAVEAT = "The gain is the Park model's; gains from induction control in the field are small."


def of_power(plant: ParkPlant, out: Path | None, as_json: bool) -> None:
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
        reporting.save_figure(run.figure(reporting.new_figure(11.5, 5.2)), out / "run.png")
    totals = {"greedy": run.greedy, "optimal": run.optimal, "achieved": run.achieved}
    facts = {"scheme": run.parameters["scheme"], "duration": run.t[-1], "status": run.status}
    notes = []
    if probes := run.statistics.get("probes"):
        facts["probes"] = probes
        notes.append(f"Tuning took {probes:,} probes of the model, which the duration leaves out.")
    if (earlier := run.captured_while_changing) is not None:
        facts["captured_while_changing"] = earlier
        notes.append(
            f"These are the figures after the last change, once settled. Up to that change D-SPA "
            f"captured {earlier:.1%} of the gain in energy."
        )
    _steady(run.plant, totals, run.induction, out, as_json, **facts, note="\n".join(notes))


def of_year(study: "AnnualEnergy", out: Path | None, as_json: bool) -> None:
    """Report a year's energy."""
    if out is not None:
        study.save(out / "rose.nc")
        write_csv(study.set_points(), out / "set-points.csv")
        figure = reporting.new_figure(9, 4)
        study.plot(ax=figure.subplots())
        reporting.save_figure(figure, out / "rose.png")
    totals = {"greedy": study.greedy, "optimal": study.optimal}
    totals |= {} if study.achieved is None else {"achieved": study.achieved}
    facts = {"turbines": len(study.names), "directions": len(study.direction), **study.parameters}
    if facts["rated_power"] == np.inf:
        facts["note"] = (
            "No rated power is given, so strong wind counts without limit, which overstates both "
            "energy and gain. See --rated-power, --cut-in and --cut-out."
        )
    title = "{farm}: {turbines} turbines; rose: {rose}, in {directions} directions".format(**facts)
    _print(title, facts, totals, ("GWh", 1e9), out, as_json)


def _steady(
    plant: ParkPlant,
    totals: dict[str, float],
    induction: Floats,
    out: Path | None,
    as_json: bool,
    **more: object,
) -> None:
    farm = plant.farm
    if out is not None:
        import pandas as pd

        columns = {"x": farm.x, "y": farm.y, "diameter": farm.diameter, "induction": induction}
        columns["power_w"] = plant.power(induction)
        write_csv(pd.DataFrame(columns, pd.Index(farm.names, name="name")), out / "turbines.csv")
    wind = {"wind_direction": plant.wind_direction, "wind_speed": plant.wind_speed}
    facts = {"farm": farm.name, "turbines": farm.turbines, **wind, **more}
    title = "{farm}: {turbines} turbines, {wind_speed:g} m/s from {wind_direction:g}°"
    each = {"induction": induction, "names": farm.names, "diameters": np.unique(farm.diameter)}
    _print(title.format(**facts), facts | each, totals, ("MW", 1e6), out, as_json)


def _print(
    title: str,
    facts: dict[str, Any],
    totals: dict[str, float],
    unit: tuple[str, float],
    out: Path | None,
    as_json: bool,
) -> None:
    (symbol, size), greedy = unit, totals["greedy"]
    gains = {key: total / greedy - 1 if greedy else 0.0 for key, total in totals.items()}
    shares = {key: captured_gain(total, greedy, totals["optimal"]) for key, total in totals.items()}
    if as_json:
        report = {f"{key}_{symbol.lower()}": total / size for key, total in totals.items()}
        captured = {"captured_gain": shares["achieved"]} if "achieved" in totals else {}
        reporting.print_json(
            {"model": "Park", **report, "gain": gains["optimal"], **captured, **facts}
        )
        return
    rows = []
    for key, total in totals.items():
        policy = "D-SPA" if key == "achieved" else key
        share = "-" if shares[key] is None else f"{shares[key]:.2%}"
        rows.append([policy, f"{total / size:,.4f}", f"{gains[key]:.2%}", share])
    written = f"The figure and the data are in {out}." if out else ""
    note = "\n".join(filter(None, [facts.get("note"), _CAVEAT, written]))
    reporting.print_table(title, ["policy", symbol, "gain", "captured"], rows, note)
