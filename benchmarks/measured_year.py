"""A measured year against one steady pass of FLORIS, and the table against its optimizer.

The wind is ``time_series.npz`` of PyWake: 52,559 rows of ten minutes.
"""

import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import windfarm
from benchmarks.harness import Row, agree, best_time
from dynsys.arguments import Floats

HOURS = 8760
#: The conditions of every figure of the measured year, unless it says otherwise.
CONDITIONS: dict[str, Any] = {"control": "yaw", "direction_deviation": 3.0, "deadband": 8.0}
_FLORIS_ROWS = (100, 500)  # it is timed on so many rows at once, and the faster is scaled up


def measured_wind(*, own_turbulence: bool = False) -> windfarm.WindSeries:
    """Read without importing PyWake, which takes seconds."""
    package = importlib.util.find_spec("py_wake")
    assert package is not None and package.origin is not None, "install the extra 'test'"
    year = np.load(Path(package.origin).parent / "examples" / "data" / "time_series.npz")
    turbulence = year["ws_std"] / year["ws"] if own_turbulence else None
    time = 600.0 * np.arange(year["wd"].size)
    return windfarm.WindSeries(time, year["wd"], year["ws"], turbulence=turbulence)


def _floris(farm: windfarm.Farm, direction: Floats, speed: Floats) -> Any:
    """NREL 5 MW turbines in its plain Gaussian wake, without shear, which is also its fastest."""
    from floris import FlorisModel

    settings = FlorisModel.get_defaults()
    settings["wake"] |= {key: False for key in settings["wake"] if key.startswith("enable_")}
    model = FlorisModel(settings)
    model.set(
        layout_x=farm.x,
        layout_y=farm.y,
        wind_directions=direction,
        wind_speeds=speed,
        turbulence_intensities=np.full(direction.size, 0.06),
        wind_shear=0.0,
    )
    return model


def steady_gains(directions: Floats) -> tuple[float, float]:
    """Of our table and of FLORIS's optimizer, both by FLORIS, on 3 × 2 turbines at 8 m/s."""
    from floris.optimization.yaw_optimization.yaw_optimizer_sr import YawOptimizationSR

    east, north = 126.0 * np.mgrid[:15:6, :6:5].reshape(2, -1)
    farm = windfarm.Farm(east, north, 125.88, turbine=windfarm.load_turbine("nrel-5mw"))
    table = windfarm.optimal_table(windfarm.SteadyPlant(farm, control="yaw")).to_pandas()
    model = _floris(farm, directions, np.full(directions.size, 8.0))
    best = YawOptimizationSR(model, -25.0, 25.0).optimize(print_progress=False)
    model.set(yaw_angles=table.xs(8.0, level="speed").loc[directions].to_numpy())
    model.run()
    greedy = best.farm_power_baseline.sum()
    return model.get_farm_power().sum() / greedy - 1, best.farm_power_opt.sum() / greedy - 1


def _floris_seconds(farm: windfarm.Farm, wind: windfarm.WindSeries, rows: int) -> float:
    model = _floris(farm, np.array(wind.direction[:rows]), np.array(wind.speed[:rows]))
    return best_time(model.run, repeats=1, warm=False)[0] * wind.time.size / rows


def measure() -> Iterator[Row]:
    farm, wind = windfarm.load("horns-rev-1", turbine="v80"), measured_wind()
    windfarm.simulate(windfarm.DynamicPlant(farm, period=30.0, **CONDITIONS), 1, scheme="learned")
    plant = windfarm.DynamicPlant(farm, wind=wind, period=30.0, **CONDITIONS)
    year = partial(windfarm.simulate, plant, HOURS, scheme="learned")
    own, run = best_time(year, repeats=1, warm=False)
    case = "A year of Horns Rev 1 at 30 s, learned, with its table and baselines"
    note = f"{run.captured_energy:.0%} of the table's gain"
    row = Row(case, own, note=note)  # before FLORIS adds its own memory
    peer = min(_floris_seconds(farm, wind, rows) for rows in _FLORIS_ROWS)
    yield Row(case, own, "One steady pass of FLORIS, scaled", peer, 1, 5, note, row.megabytes)

    case = "The table on six turbines, and FLORIS's optimizer"
    seconds, (ours, theirs) = best_time(
        partial(steady_gains, np.arange(0.0, 360, 3)), repeats=1, warm=False
    )
    agree(case, abs(ours / theirs - 1), 0.1)
    yield Row(case, seconds, note=f"gains of {ours:.2%} and {theirs:.2%}")
