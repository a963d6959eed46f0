"""A `SteadyPlant` under changing conditions, which its wakes follow at once."""

from dynsys.arguments import as_number
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from windfarm.flow.blocks import static_block
from windfarm.flow.steady import SteadyPlant
from windfarm.wind.schedule import Moment, Trips, checked_schedule
from windfarm.wind.series import WindSeries


def steady_in(like: SteadyPlant, moment: Moment) -> SteadyPlant:
    """The same farm and models under other conditions."""
    return SteadyPlant(like.farm, **moment._asdict(), **like.wakes.physics.arguments)


class ChangingPlant(Block):
    """To a `SteadyPlant` what a `ChangingParkPlant` is to a `ParkPlant`."""

    def __init__(self, like: SteadyPlant, wind: WindSeries, trips: Trips | None) -> None:
        self.farm, self.wind, self._like = like.farm, wind, like
        self._schedule = checked_schedule(wind, trips, like.farm.index, like.farm.turbines)
        System.__init__(self, static_block(like.wakes.physics, self._schedule).spec)

    def at(self, time: float) -> SteadyPlant:
        """The steady plant of one moment."""
        return steady_in(self._like, self._schedule.at(as_number(time, "time")))
