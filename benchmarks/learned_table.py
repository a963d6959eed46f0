"""What the learned table captures in the measured year: ``python -m benchmarks.learned_table``.

It takes about 35 minutes on two cores. `windfarm.simulate` gives the same figures, but
would optimize the table and run the baselines again for every case.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import windfarm
from benchmarks.farm_control import irregular_farm
from benchmarks.measured_year import CONDITIONS, HOURS, measured_wind
from dynsys.arguments import Floats
from windfarm.control.catalog import CONTROLLERS
from windfarm.control.contract import TRAVEL_ERROR, ClosedLoop, Request

_QUARTERS = np.linspace(0, 3600.0 * HOURS, 5)
_TURN = 77.0  # degrees, which bring the usual wind along no row


class Case(NamedTuple):
    """How a run differs from the usual one."""

    farm: str
    period: float = 60.0
    seeds: int = 3
    wind: str = "measured"
    bias: float = 0.0
    from_table: bool = False
    induction: bool = False


CASES = {
    "Lillgrund": Case("lillgrund", 30.0),
    "Horns Rev 1": Case("horns-rev-1", 30.0),
    "Lillgrund, north off by 5°": Case("lillgrund", bias=5.0),
    "Horns Rev 1, north off by 5°": Case("horns-rev-1", bias=5.0),
    "Lillgrund, from the table": Case("lillgrund", from_table=True),
    "Horns Rev 1, from the table": Case("horns-rev-1", from_table=True),
    "Horns Rev 1, induction": Case("horns-rev-1", induction=True),
    "Lillgrund, half the period": Case("lillgrund", 15.0, seeds=1),
    "Irregular layout": Case("irregular", seeds=1),
    "Lillgrund, wind turned by 77°": Case("lillgrund", seeds=1, wind="turned"),
    "Lillgrund, year reversed": Case("lillgrund", seeds=1, wind="reversed"),
    "Lillgrund, own turbulence": Case("lillgrund", seeds=1, wind="own"),
    "Horns Rev 1, own turbulence": Case("horns-rev-1", seeds=1, wind="own"),
}


def _plant(case: Case, seed: int) -> windfarm.DynamicPlant:
    farm = irregular_farm() if case.farm == "irregular" else windfarm.load(case.farm, turbine="own")
    wind = measured_wind(own_turbulence=case.wind == "own")
    if case.wind == "turned":
        wind = windfarm.WindSeries(wind.time, wind.direction + _TURN, wind.speed)
    elif case.wind == "reversed":
        wind = windfarm.WindSeries(wind.time, wind.direction[::-1], wind.speed[::-1])
    options: dict[str, Any] = {**CONDITIONS, "wind": wind, "direction_bias": case.bias}
    if case.induction:
        options |= {"control": "induction", "wake": "gaussian"}
    return windfarm.DynamicPlant(farm, period=case.period, seed=seed, **options)


@cache
def _table(case: Case) -> windfarm.SetPointTable:
    return windfarm.optimal_table(_plant(case, 0))


@cache
def _run(case: Case, seed: int, scheme: str) -> tuple[Floats, float]:
    """The watt-hours of each quarter, and the degrees of yaw a day."""
    plant, table = _plant(case, seed), None
    if scheme == "table" or case.from_table:
        wind = "own" if case.wind == "own" else "measured"  # nothing else of it changes the table
        table = _table(Case(case.farm, wind=wind, induction=case.induction))
    request = Request(plant, _QUARTERS[-1], None, TRAVEL_ERROR, {}, {}, table)
    loop = ClosedLoop(plant, CONTROLLERS[scheme](request), _QUARTERS)
    loop.advance(loop.end)
    record = loop.record(loop.end)
    return np.diff(record.watt_hours), record.travel[-1].mean() * 24 / HOURS


def _figures(case: Case, seed: int) -> list[float]:
    true = case._replace(bias=0.0, from_table=False)
    greedy, (learned, travel) = _run(true, seed, "greedy")[0], _run(case, seed, "learned")
    gain = learned.sum() / greedy.sum() - 1
    if case.induction:
        return [np.nan, np.nan, gain, *[np.nan] * 4]
    table, table_travel = _run(true, seed, "table")
    as_read = _run(case._replace(from_table=False), seed, "table")[0]
    gains = [each.sum() / greedy.sum() - 1 for each in (table, as_read)]
    last_quarter = (learned - greedy)[-1] / (table - greedy)[-1]
    return [*gains, gain, gain / gains[0], last_quarter, travel, table_travel]


def _print_rows(names: list[str]) -> None:
    for name in names:
        case = CASES[name]
        medians = np.median([_figures(case, seed) for seed in range(case.seeds)], axis=0)
        forms = ".3%", ".3%", ".3%", ".0%", ".0%", ",.0f", ",.0f"
        pairs = zip(medians, forms, strict=True)
        cells = " | ".join("" if np.isnan(each) else format(each, form) for each, form in pairs)
        print(f"| {name} | {case.period:g} | {case.seeds} | {cells} |", flush=True)


def main() -> None:
    """Print medians over the seeds. The cases of a farm share a process, and so their baselines."""
    gains, shares = "Table | Table as read | Learned", "Share | In the last quarter"
    print(f"| Case | Period | Seeds | {gains} | {shares} | Yaw a day | The table's |")
    print("|---" * 10 + "|", flush=True)
    large = [name for name, case in CASES.items() if case.farm == "horns-rev-1"]
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(_print_rows, [large, [name for name in CASES if name not in large]]))


if __name__ == "__main__":
    main()
