"""A farm whose wind changes and whose turbines trip, with wakes that follow at once."""

from collections.abc import Mapping
from typing import Generic, TypeVar, cast

import numpy as np

from dynsys.arguments import Floats, Ints, Outage, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.signal import last_before
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from windfarm.plants.base import FarmPlant, SteadyFarmPlant
from windfarm.plants.blocks import static_block
from windfarm.plants.park import ParkPlant, equivalent_park_plant, unlimited_park_plant
from windfarm.plants.steady import SteadyPlant
from windfarm.site.farm import Farm, require_farm
from windfarm.site.series import Schedule, Trips, WindSeries, checked_schedule
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes import park_kernels
from windfarm.wakes.park import MAX_WAKES, WAKE_EXPANSION, ParkWakes, couple, pattern
from windfarm.wakes.park_kernels import Indices

_Steady = TypeVar("_Steady", bound=SteadyFarmPlant)


class ChangingPlant(FarmPlant, Generic[_Steady]):
    """The farm and models of ``like`` under a schedule, with the block that evaluates them."""

    def __init__(self, like: _Steady, schedule: Schedule, block: Block) -> None:
        self.farm, self.wind = like.farm, schedule.wind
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
        return cast(_Steady, self._like.in_wind(*self._schedule.at(as_number(time, "time"))))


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
        super().__init__(like, schedule, _park_block(like.wakes, schedule))


def fastest_changing(like: SteadyPlant, wind: WindSeries, trips: Trips | None) -> FarmPlant:
    """The models of ``like`` in these conditions; on Park's own kernels if those give the same."""
    park = unlimited_park_plant(like)
    if park is not None and _limits_stay_idle(like, wind):
        return ChangingParkPlant(like.farm, wind, trips=trips, **park.wakes.arguments)
    schedule = checked_schedule(wind, trips, like.farm)
    return ChangingPlant(like, schedule, static_block(like.wakes.physics, schedule))


def _limits_stay_idle(like: SteadyPlant, wind: WindSeries) -> bool:
    """Whether no turbine meets a limit, at the least and the greatest speed of any direction."""
    for direction in np.unique(wind.direction):
        speeds = wind.speed[wind.direction == direction]
        for speed in {speeds.min(), speeds.max()}:
            if equivalent_park_plant(like.in_wind(direction, speed)) is None:
                return False
    return True


def _park_block(wakes: ParkWakes, schedule: Schedule) -> Block:
    """The couplings of all directions are laid end to end, with a row of ``starts`` for each."""
    wind, turbines = schedule.wind, wakes.swept.size
    distinct, directions = np.unique(wind.direction, return_inverse=True)
    couplings, offsets = [], [0]
    for direction in distinct:
        couplings.append(couple(wakes.farm, direction, wakes.expansion))
        offsets.append(offsets[-1] + couplings[-1].sources.size)
        if offsets[-1] + len(couplings) * turbines > MAX_WAKES:
            raise InputError(
                f"The wakes of {distinct.size:,} different directions pass the limit of "
                f"{MAX_WAKES:,}. Round the directions, or shorten the series."
            )
    starts, sources, weights = zip(*couplings, strict=True)
    return Block(
        "wind farm",
        inputs={"u": turbines},
        outputs={"z": turbines},
        parameters={
            "times": wind.time,
            "directions": directions,
            "speeds": wind.speed,
            "starts": np.array(starts) + np.array(offsets[:-1], np.uint32)[:, None],
            "sources": np.concatenate(sources),
            "weights": np.concatenate(weights),
            "swept": wakes.swept,
            "outages": schedule.outages,
        },
        scratch={"running": turbines},
        output=_park_output,
        sparsity={("z", "u"): pattern(couplings)},
        breakpoints=schedule.changes,
    )


@kernel(fastmath=park_kernels.CONTRACT)
def _park_output(
    t: float,
    u: Floats,
    times: Floats,
    directions: Ints,
    speeds: Floats,
    starts: Indices,
    sources: Indices,
    weights: Floats,
    swept: Floats,
    outages: Floats,
    running: Floats,
    z: Floats,
) -> None:
    row = last_before(times, t)
    for j in range(u.size):
        running[j] = 0.0 if outages[0, j] <= t < outages[1, j] else u[j]
    park_kernels.power(running, starts[directions[row]], sources, weights, swept, z)
    cube = speeds[row] * speeds[row] * speeds[row]
    for j in range(z.size):
        z[j] *= cube
