"""A farm whose wind changes and whose turbines trip, with wakes that follow at once."""

from collections.abc import Mapping
from typing import Generic, TypeVar, cast

import numpy as np

from dynsys.arguments import Floats, Outage, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.signal import last_before
from dynsys.blocks.system import System
from dynsys.jit.kernels import kernel
from windfarm.plants.base import FarmPlant, SteadyFarmPlant
from windfarm.plants.blocks import MOST_WINDS_SURVEYED, static_block
from windfarm.plants.park import ParkPlant, equivalent_park_plant, unlimited_park_plant
from windfarm.plants.steady import SteadyPlant, in_moment
from windfarm.site.farm import Farm, require_farm
from windfarm.site.series import Schedule, Trips, WindSeries, checked_schedule
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes import park_kernels
from windfarm.wakes.pairs import ACROSS, ALONG, Layout, checked_count, wind_frame
from windfarm.wakes.park import WAKE_EXPANSION, ParkWakes, couple, pattern

_Steady = TypeVar("_Steady", bound=SteadyFarmPlant)


class ChangingPlant(FarmPlant, Generic[_Steady]):
    """The farm and models of ``like`` under a schedule, with the block that evaluates them."""

    def __init__(self, like: _Steady, wind: WindSeries, schedule: Schedule, block: Block) -> None:
        self.farm, self.wind = like.farm, wind
        self._like, self._schedule = like, schedule
        System.__init__(self, block.spec)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.farm.name}, {self.farm.turbines} turbines, "
            f"{self._schedule.changes.size} changes>"
        )

    def at(self, time: float) -> _Steady:
        """Return the steady plant of one moment, to tune on or to ask for its optimum.

        Parameters
        ----------
        time : float
            Seconds.
        """
        moment = self._schedule.at(as_number(time, "time"))
        if isinstance(self._like, SteadyPlant):
            return cast(_Steady, in_moment(self._like, moment))
        steady = self._like.in_wind(moment.wind_direction, moment.wind_speed, moment.offline)
        return cast(_Steady, steady)


class ChangingParkPlant(ChangingPlant[ParkPlant]):
    """A `ParkPlant` under wind that changes, with turbines that trip.

    The wakes follow a change at once. Every change is declared, so no solver steps across one.

    Parameters
    ----------
    farm : Farm
        The layout.
    wind : WindSeries
        Direction and speed over time.
    trips : mapping, optional
        For a turbine's name or index, the time in seconds at which it stops, or the times
        ``(stop, restart)``. Meanwhile it makes no power and no wake.
    wake_expansion, air_density : float, optional
        As for `ParkPlant`.
    """

    def __init__(
        self,
        farm: Farm,
        wind: WindSeries,
        *,
        trips: Mapping[str | int, Outage] | None = None,
        wake_expansion: float = WAKE_EXPANSION,
        air_density: float = AIR_DENSITY,
    ) -> None:
        schedule = checked_schedule(wind, trips, require_farm(farm))
        like = ParkPlant(farm, wake_expansion=wake_expansion, air_density=air_density)
        super().__init__(like, wind, schedule, _park_block(like.wakes, schedule))


def fastest_changing(
    like: SteadyPlant, wind: WindSeries, trips: Trips | None, *, own_turbulence: bool = False
) -> FarmPlant:
    """The models of ``like`` in these conditions; on Park's own kernels if those give the same."""
    park = unlimited_park_plant(like)
    if park is not None and _limits_stay_idle(like, wind):
        return ChangingParkPlant(like.farm, wind, trips=trips, **park.wakes.arguments)
    schedule = checked_schedule(wind, trips, like.farm, own_turbulence=own_turbulence)
    return ChangingPlant(like, wind, schedule, static_block(like.wakes.physics, schedule))


def _limits_stay_idle(like: SteadyPlant, wind: WindSeries) -> bool:
    """Whether no turbine meets a limit, at the least and the greatest speed of any direction."""
    for direction in np.unique(wind.direction):
        speeds = wind.speed[wind.direction == direction]
        for speed in {speeds.min(), speeds.max()}:
            if equivalent_park_plant(like.in_wind(direction, speed)) is None:
                return False
    return True


def _park_block(wakes: ParkWakes, schedule: Schedule) -> Block:
    """It holds the coupling of the present direction alone."""
    wind, farm, turbines = schedule.wind, wakes.farm, wakes.swept.size
    distinct = np.unique(wind.direction)
    if distinct.size > MOST_WINDS_SURVEYED:
        sparsity, room = None, checked_count(turbines * (turbines - 1) // 2)
    else:
        union = pattern((couple(farm, each, wakes.expansion) for each in distinct), turbines)
        # Twice, for the wakes that just touch a rotor, which rounding may count otherwise here.
        sparsity, room = {("z", "u"): union}, 2 * union.nnz
    return Block(
        "wind farm",
        inputs={"u": turbines},
        outputs={"z": turbines},
        parameters={
            "times": wind.time,
            "directions": wind.direction,
            "speeds": wind.speed,
            "layout": Layout(farm.offsets, farm.radius, wakes.expansion),
            "swept": wakes.swept,
            "outages": schedule.outages,
        },
        scratch={
            "running": turbines,
            "known": 2,  # whether the coupling is known, and for which direction
            "frame": (3, turbines),
            "indices": turbines + room + 2,
            "weights": room + 1,
        },
        output=_park_output,
        sparsity=sparsity,
        breakpoints=schedule.changes,
    )


@kernel(fastmath=park_kernels.CONTRACT)
def _park_output(
    t: float,
    u: Floats,
    times: Floats,
    directions: Floats,
    speeds: Floats,
    layout: Layout,
    swept: Floats,
    outages: Floats,
    running: Floats,
    known: Floats,
    frame: Floats,
    indices: Floats,
    weights: Floats,
    z: Floats,
) -> None:
    row, integers = last_before(times, t), indices.view(np.uint32)
    starts, sources = integers[: u.size + 1], integers[u.size + 1 :]
    if not known[0] or known[1] != directions[row]:
        known[0], known[1] = 1.0, directions[row]
        wind_frame(layout.offsets, layout.radius, directions[row], frame)
        geometry = frame[ALONG], frame[ACROSS], layout.radius, layout.expansion
        if park_kernels.count_wakes(*geometry, starts) >= weights.size:
            raise ValueError("The wakes of this direction are more than were allowed for.")
        park_kernels.weigh_wakes(*geometry, sources, weights)
    for j in range(u.size):
        running[j] = 0.0 if outages[0, j] <= t < outages[1, j] else u[j]
    park_kernels.power(running, starts, sources, weights, swept, z)
    cube = speeds[row] * speeds[row] * speeds[row]
    for j in range(z.size):
        z[j] *= cube
