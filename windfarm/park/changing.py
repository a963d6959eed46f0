"""A farm whose wind changes and whose turbines trip, as a plant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Ints, Outage, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.signal import last_before
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from windfarm.layouts.farm import Farm, require_farm
from windfarm.park import kernels
from windfarm.park.kernels import Indices
from windfarm.park.model import MAX_WAKES, couple, pattern
from windfarm.park.plant import WAKE_EXPANSION, ParkPlant
from windfarm.turbines.turbine import AIR_DENSITY
from windfarm.wind.schedule import checked_schedule
from windfarm.wind.series import WindSeries


@kernel(fastmath=kernels.CONTRACT)
def _output(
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
    kernels.power(running, starts[directions[row]], sources, weights, swept, z)
    cube = speeds[row] * speeds[row] * speeds[row]
    for j in range(z.size):
        z[j] *= cube


class ChangingParkPlant(Block):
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
        self.farm, self.wind = require_farm(farm), wind
        self._schedule = checked_schedule(wind, trips, farm.index, farm.turbines)
        self._model: dict[str, Any] = {"wake_expansion": wake_expansion, "air_density": air_density}
        checked = ParkPlant(farm, wind_speed=wind.speed.max(), **self._model)

        distinct, directions = np.unique(wind.direction, return_inverse=True)
        couplings, offsets = [], [0]
        for direction in distinct:
            couplings.append(couple(farm.spec, direction, checked.wake_expansion))
            offsets.append(offsets[-1] + couplings[-1].sources.size)
            if offsets[-1] + len(couplings) * farm.turbines > MAX_WAKES:
                raise InputError(
                    f"The wakes of {distinct.size:,} different directions pass the limit of "
                    f"{MAX_WAKES:,}. Round the directions, or shorten the series."
                )
        starts, sources, weights = zip(*couplings, strict=True)
        super().__init__(
            "wind farm",
            inputs={"u": farm.turbines},
            outputs={"z": farm.turbines},
            parameters={
                "times": wind.time,
                "directions": directions,
                "speeds": wind.speed,
                "starts": np.array(starts) + np.array(offsets[:-1], np.uint32)[:, None],
                "sources": np.concatenate(sources),
                "weights": np.concatenate(weights),
                "swept": checked.wakes.swept,
                "outages": self._schedule.outages,
            },
            scratch={"running": farm.turbines},
            output=_output,
            sparsity={("z", "u"): pattern(couplings)},
            breakpoints=self._schedule.changes,
        )

    def __repr__(self) -> str:
        return (
            f"<ChangingParkPlant: {self.farm.name}, {self.farm.turbines} turbines, "
            f"{self._schedule.changes.size} changes>"
        )

    def at(self, time: float) -> ParkPlant:
        """Return the steady plant of one moment, to tune on or to ask for its optimum.

        Parameters
        ----------
        time : float
            Seconds.
        """
        moment = self._schedule.at(as_number(time, "time"))
        return ParkPlant(self.farm, **moment._asdict(), **self._model)
