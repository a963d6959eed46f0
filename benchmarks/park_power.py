"""The power of Horns Rev 1 at a wind direction not seen before, against PyWake and FLORIS."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import windfarm
from benchmarks.harness import Row, agree, best_time, race
from dynsys.arguments import Floats

CASE = "Park power at a new direction, 80 turbines"
DIRECTIONS = np.arange(3.0, 360.0, 37.0)
SPEED, INDUCTION = 8.0, 1 / 3
THRUST, POWER_COEFFICIENT = 4 * INDUCTION * (1 - INDUCTION), 4 * INDUCTION * (1 - INDUCTION) ** 2
WATTS_PER_CUBE = 0.5 * 1.225 * np.pi * 40.0**2 * POWER_COEFFICIENT

#: From wind directions to the power of each turbine at each.
Model = Callable[[Floats], Floats]


def pywake(farm: windfarm.Farm) -> Model:
    from py_wake.deficit_models import NOJDeficit
    from py_wake.deficit_models.utils import ct2a_mom1d
    from py_wake.rotor_avg_models import AreaOverlapAvgModel
    from py_wake.site import UniformSite
    from py_wake.superposition_models import SquaredSum
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtFunction

    def curves(speed: Floats, run_only: int) -> Floats:
        return np.full(speed.shape, THRUST) if run_only else WATTS_PER_CUBE * speed**3

    turbine = WindTurbine("ideal", 80.0, 70.0, PowerCtFunction(["ws"], curves, "w", [], []))
    deficit = NOJDeficit(k=0.04, ct2a=ct2a_mom1d, rotorAvgModel=AreaOverlapAvgModel())
    model = PropagateDownwind(UniformSite(), turbine, deficit, superpositionModel=SquaredSum())

    def power(directions: Floats) -> Any:
        # Without the xarray result, which is PyWake's fastest way.
        flow = model(farm.x, farm.y, wd=directions, ws=SPEED, return_simulationResult=False)
        return flow[2][:, :, 0].T

    return power


def floris(farm: windfarm.Farm) -> Model:
    from floris import FlorisModel

    settings = FlorisModel.get_defaults()
    wake = settings["wake"]
    wake["model_strings"].update(
        velocity_model="jensen", deflection_model="none", turbulence_model="none"
    )
    wake.update({key: False for key in wake if key.startswith("enable_")})
    wake["wake_velocity_parameters"]["jensen"] = {"we": 0.04}
    settings["logging"]["console"]["enable"] = False
    model, speeds = FlorisModel(settings), np.linspace(0.0, 10.0, 201)
    turbine: Any = dict(
        model.core.farm.turbine_definitions[0], rotor_diameter=80.0, hub_height=70.0
    )
    turbine["power_thrust_table"] = turbine["power_thrust_table"] | {
        "wind_speed": speeds.tolist(),
        "power": (WATTS_PER_CUBE * speeds**3 / 1e3).tolist(),
        "thrust_coefficient": [THRUST] * speeds.size,
    }
    model.set(
        layout_x=farm.x,
        layout_y=farm.y,
        turbine_type=[turbine],
        reference_wind_height=70.0,
        wind_shear=0.0,
    )

    def power(directions: Floats) -> Any:
        model.set(
            wind_directions=directions,
            wind_speeds=np.full(directions.size, SPEED),
            turbulence_intensities=np.full(directions.size, 0.06),
        )
        model.run()
        return model.get_turbine_powers()

    return power


def measure() -> Iterator[Row]:
    farm = windfarm.load("horns-rev-1")
    induction = np.full(farm.turbines, INDUCTION)

    def ours(directions: Floats) -> Floats:
        plants = (windfarm.ParkPlant(farm, wind_direction=d) for d in directions.tolist())
        return np.array([plant.power(induction) for plant in plants])

    def one_at_a_time(model: Model) -> tuple[float, Floats]:
        seconds, power = best_time(lambda: np.vstack([model(d) for d in DIRECTIONS[:, None]]))
        return seconds / DIRECTIONS.size, power

    seconds, power = best_time(lambda: ours(DIRECTIONS), repeats=200)
    for name, build in {"PyWake": pywake, "FLORIS": floris}.items():
        model = build(farm)
        theirs, answer = one_at_a_time(model)
        if name == "PyWake":
            note = agree(CASE, np.abs(answer / power - 1).max(), 1e-8)
        else:  # FLORIS treats a rotor that is partly in a wake differently
            along = np.array([270.0])
            note = agree(CASE, abs(model(along).sum() / ours(along).sum() - 1), 1e-3)
            apart = np.abs(answer.sum(1) / power.sum(1) - 1).max()
            note += f" along the rows; up to {apart:.0%} apart in partial wakes"
        yield Row(CASE, seconds / DIRECTIONS.size, name, theirs, 200, 1000, note)
        plant, rose = windfarm.ParkPlant(farm), np.arange(360.0)
        at_once = partial(plant.power, induction, wind_direction=rose)
        case = "The same, 360 directions in one call"
        mine, theirs = race(at_once, partial(model, rose))
        if name == "PyWake":
            note = agree(case, np.abs(model(rose) / at_once() - 1).max(), 1e-8)
            yield Row(case, mine, name, theirs, 10, 30, note)
        else:
            yield Row(case, mine, name, theirs)

    plant, rows = windfarm.ParkPlant(farm), np.tile(induction, (200, 1))
    seconds = best_time(lambda: plant.power(rows), repeats=200)[0] / len(rows)
    yield Row("Park power at a known direction (270°), 80 turbines", seconds)
