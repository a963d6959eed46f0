"""The steady plants that studies take: which one to build, and how a result keeps it."""

from typing import Any

import numpy as np

from dynsys.errors import UndefinedError
from windfarm.flow.changing import ChangingPlant, steady_in
from windfarm.flow.steady import SteadyPlant
from windfarm.flow.wake import BUILT_IN, DEFINED, Wake
from windfarm.layouts.farm import restored_farm, saved_farm
from windfarm.park.changing import ChangingParkPlant
from windfarm.park.plant import ParkPlant
from windfarm.wind.schedule import Moment, Trips
from windfarm.wind.series import WindSeries

Steady = ParkPlant | SteadyPlant
Changing = ChangingParkPlant | ChangingPlant
_CONDITIONS = ("wind_direction", "wind_speed", "offline", "wake_expansion", "air_density")


def park_twin(plant: SteadyPlant) -> ParkPlant | None:
    """The thesis's plant, which is faster, if it differs only by the turbines' limits."""
    if plant.wake != "park" or plant.farm.turbine is not None:
        return None
    return ParkPlant(plant.farm, **{key: getattr(plant, key) for key in _CONDITIONS})


def simplest(plant: SteadyPlant) -> Steady:
    """That twin if the limits change neither policy."""
    if (twin := park_twin(plant)) is None:
        return plant
    same = all(
        np.allclose(plant.power(policy.set_points), policy.power, rtol=1e-9, atol=0.0)
        for policy in (twin.greedy(), twin.optimal())
    )
    return twin if same else plant


def simplest_changing(like: SteadyPlant, wind: WindSeries, trips: Trips | None) -> Changing:
    """The same under changing conditions, which must all leave the limits idle."""
    for direction in np.unique(wind.direction):
        speeds = wind.speed[wind.direction == direction]
        for speed in {speeds.min(), speeds.max()}:
            twin = simplest(steady_in(like, Moment(direction, speed, ())))
            if not isinstance(twin, ParkPlant):
                return ChangingPlant(like, wind, trips)
    model = {"wake_expansion": twin.wake_expansion, "air_density": twin.air_density}
    return ChangingParkPlant(like.farm, wind, trips=trips, **model)  # type: ignore[arg-type]


def in_wind(like: Steady, direction: float, speed: float) -> Steady:
    """The same farm and models in another wind, with every turbine running."""
    if isinstance(like, SteadyPlant):
        return steady_in(like, Moment(direction, speed, ()))
    return ParkPlant(
        like.farm,
        wind_direction=direction,
        wind_speed=speed,
        wake_expansion=like.wake_expansion,
        air_density=like.air_density,
    )


def saved_plant(plant: Steady) -> dict[str, object]:
    """Attributes for a result's file. Format 1 knows only the thesis's plant, without curves."""
    conditions = {key: getattr(plant, key) for key in _CONDITIONS}
    saved: dict[str, object] = {"farm": saved_farm(plant.farm), "conditions": conditions}
    if isinstance(plant, SteadyPlant):
        wake = plant.wake.name if isinstance(plant.wake, Wake) else plant.wake
        conditions |= {"wake": wake, "control": plant.control, "turbulence": plant.turbulence}
        if isinstance(plant.wake, Wake):
            saved["greedy_watts"] = plant.greedy().total
    if isinstance(plant, SteadyPlant) or plant.farm.turbine is not None:
        saved["dynsys_format"] = 2
    return saved


def restored_plant(attributes: dict[Any, Any]) -> Steady:
    """Undo `saved_plant`."""
    farm, conditions = restored_farm(attributes["farm"]), dict(attributes["conditions"])
    if "wake" not in conditions:
        return ParkPlant(farm, **conditions)
    if (name := conditions["wake"]) not in BUILT_IN:
        if name not in DEFINED:
            raise UndefinedError(
                f"This run used a wake of your own, {name!r}. Define that windfarm.Wake before "
                "loading it, or read its data with xarray.open_dataset."
            )
        conditions["wake"] = DEFINED[name]
    plant = SteadyPlant(farm, **conditions)
    if "greedy_watts" in attributes and not np.isclose(
        plant.greedy().total, attributes["greedy_watts"], rtol=1e-9
    ):
        raise UndefinedError(
            f"The wake {name!r} gives other powers than when this run was saved. Define it as it "
            "was then, or read the run's data with xarray.open_dataset."
        )
    return plant
