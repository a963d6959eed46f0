"""What local D-SPA captures on farms in time: ``python -m benchmarks.farm_control``."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

import windfarm

_IDEAL, _V80 = (windfarm.load("horns-rev-1", turbine=name) for name in ("ideal", "v80"))
_EAST, _NORTH = 560.0 * np.mgrid[:40, :25].reshape(2, -1)
_GRID = windfarm.Farm(_EAST, _NORTH, 80.0)


def irregular_farm() -> windfarm.Farm:
    """Horns Rev 1 with each turbine moved by up to 2 diameters east and north."""
    east, north = np.random.default_rng(0).uniform(-160, 160, (2, _V80.turbines))
    return windfarm.Farm(_V80.x + east, _V80.y + north, 80.0, turbine=_V80.turbine)


#: The farm, the direction, the control, whether there are gusts, and the share that is required.
CASES: dict[str, tuple[windfarm.Farm, float, Literal["induction", "yaw"], bool, str]] = {
    "Ideal rotors, 270°, no gusts": (_IDEAL, 270, "induction", False, "2 h; 98% at the end"),
    "Ideal rotors, 222°, no gusts": (_IDEAL, 222, "induction", False, "2 h; 98% at the end"),
    "1,000 ideal rotors, 270°, no gusts": (_GRID, 270, "induction", False, "1.5 times the hours"),
    "1,000 ideal rotors, 225°, no gusts": (_GRID, 225, "induction", False, "1.5 times the hours"),
    "Ideal rotors, 270°": (_IDEAL, 270, "induction", True, "85%"),
    "Ideal rotors, 222°": (_IDEAL, 222, "induction", True, "85%"),
    "V80, 270°": (_V80, 270, "induction", True, "75%"),
    "V80, 222°": (_V80, 222, "induction", True, "75%"),
    "V80, irregular layout, 270°": (irregular_farm(), 270, "induction", True, ""),
    "Lillgrund, 222°": (windfarm.load("lillgrund", turbine="own"), 222, "induction", True, ""),
    "V80, yaw, 274°": (_V80, 274, "yaw", True, "80%"),
    "V80, yaw, 270°": (_V80, 270, "yaw", True, ""),
    "V80, 284°": (_V80, 284, "induction", True, "a loss of 1.5%"),
    "V80, yaw, 284°": (_V80, 284, "yaw", True, "a loss of 1.5%"),
}


def _figures(run: windfarm.FarmSimulation) -> list[float]:
    gains = [run.optimal / run.greedy - 1, run.achieved / run.greedy - 1]
    shares = [run.captured_energy or np.nan, run.captured_gain or np.nan]
    if gains[0] < 1e-3:
        return [*gains, np.nan, np.nan, np.nan]
    return [*gains, *shares, run.hours_to_90 or np.inf]


def _wandering(deviation: float, seed: int) -> windfarm.WindSeries:
    """8 m/s for 48 h; every ten minutes the direction moves about 270°, with a memory of 3 h."""
    time, generator = np.arange(0, 48 * 3600.0, 600), np.random.default_rng(seed)
    kept, offsets = np.exp(-600 / (3 * 3600)), [generator.standard_normal()]
    for kick in generator.standard_normal(time.size - 1):
        offsets.append(kept * offsets[-1] + np.sqrt(1 - kept**2) * kick)
    return windfarm.WindSeries(time, 270 + deviation * np.array(offsets), 8.0)


def _print_row(case: str, plants: Iterable[windfarm.DynamicPlant], required: str) -> None:
    *shares, hours = np.median([_figures(windfarm.simulate(each)) for each in plants], axis=0)
    cells = " | ".join(f"{share:.1%}" for share in shares)
    print(f"| {case} | {cells} | {hours:.2g} | {required} |", flush=True)


def main() -> None:
    """Print medians over five seeds of the gusts."""
    print("| Case | Attainable | Gained | Share | Share at the end | Hours to 90% | Required |")
    print("|---" * 7 + "|")
    for case, (farm, direction, control, gusts, required) in CASES.items():
        plants = (
            windfarm.DynamicPlant(
                farm, wind_direction=direction, control=control, gusts=gusts, seed=seed, period=5.0
            )
            for seed in range(5 if gusts else 1)
        )
        _print_row(case, plants, required)
    for deviation in 1, 3, 10:
        plants = (
            windfarm.DynamicPlant(_V80, wind=_wandering(deviation, seed), seed=seed, period=5.0)
            for seed in range(5)
        )
        _print_row(f"V80, wandering by {deviation}° about 270°", plants, "")


if __name__ == "__main__":
    main()
