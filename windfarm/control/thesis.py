"""The thesis's D-SPA on a farm: tuned on the steady model, and started from the greedy policy."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, get_args

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats
from dynsys.errors import InputError, require_unshadowed
from dynsys.simulation.checkpoint import Checkpoint
from schemes.consensus.messages import Topology
from schemes.seeking.aliases import resolve_law
from schemes.seeking.base import Seeker, SeekerT
from schemes.seeking.scheme import Scheme, Setting
from windfarm.control.contract import (
    BlockController,
    LinkFailures,
    Request,
    Summary,
    failures_by_position,
    greedy_command,
)
from windfarm.control.policies import starts_of_conditions
from windfarm.plants.base import SteadyFarmPlant
from windfarm.plants.dynamic import Dynamics
from windfarm.plants.motion import SLOWEST_TRAVEL
from windfarm.site.farm import Farm
from windfarm.site.series import WindSeries
from windfarm.wakes.flow import AT_RATED
from windfarm.wakes.model import CheckedBounds, Control, seeking_bounds

ThesisLaw = Literal["high-order", "basic", "sampled"]
#: A seeking law, as `schemes.tune` takes it.
Law = ThesisLaw | type[Seeker]
THESIS_LAWS: tuple[ThesisLaw, ...] = get_args(ThesisLaw)
_NEAR_RATED = 0.75  # the share of its rating from which a real turbine lowers its thrust
_LAGS_TO_SETTLE = 5  # time constants, after which an actuator is within 1% of its command
_SPARE_PERIODS = 2  # of the plant: one to read the command, and one to show the power


class SeekingController(BlockController):
    """A scheme of `schemes`, which keeps θ apart from its dither and judges its own run."""

    set_point_signal = "theta"

    def __init__(self, scheme: Scheme, name: str, turbines: Sequence[str]) -> None:
        assert isinstance(scheme, dynsys.System)
        super().__init__(scheme, name)
        self._scheme, self._turbines = scheme, turbines

    def summary(self, run: dynsys.Trajectory) -> Summary:
        assessment = self._scheme.assess(run).named(self._turbines)
        return Summary(assessment.set_point, assessment.findings, self._scheme.settings)


class ThesisController(SeekingController):
    """A seeking law that is tuned for this farm. It pauses while nothing can be gained."""

    method = "fixed"  # the plant's samples are far closer than error control would step

    def __init__(
        self, request: Request, law: Law, steady: SteadyFarmPlant, limits: CheckedBounds
    ) -> None:
        plant, settings = request.plant, dict(request.settings)
        kind, name = resolve_law(law)
        topology = topology_of(plant.farm, plant.farm.network(), request.link_failures)
        model: dynsys.System = steady
        if kind.is_sampled:
            settings.setdefault("period", _trial_period(steady, plant.dynamics))
        else:
            model = with_lag(steady, plant.dynamics["lag"])
        seeker = tuned(model, topology, steady.wakes.control, limits, kind, settings)
        super().__init__(seeker, name, plant.farm.names)
        if name in THESIS_LAWS:  # the thesis's forms all go by its name for them
            self.label = "D-SPA"
        self._probes = probes_of(seeker)
        self._greedy = greedy_command(plant).clip(*limits)
        starts = starts_of_conditions(request)
        starts = starts[starts < request.duration]
        seeks = np.array([is_worth_seeking(plant.at(start), limits) for start in starts])
        (changes,) = np.nonzero(np.append(True, seeks[1:] != seeks[:-1]))
        self.switches, self._seeks = starts[changes[1:]].tolist(), seeks[changes]
        self._paused: Checkpoint | None = None

    def enter(self, stretch: int) -> tuple[dynsys.System, Checkpoint | None]:
        """While it pauses the law runs on unheard, and what it does then is discarded."""
        if self._seeks[stretch]:
            self.set_point_signal = "theta"
            return self.block, self._paused
        self.set_point_signal = "u"
        unheard = self.block.renamed({"u": "_unheard"})
        return dynsys.connect(unheard, dynsys.Signal("u", self._greedy)), self._paused

    def leave(self, stretch: int, checkpoint: Checkpoint) -> None:
        if self._seeks[stretch]:
            self._paused = checkpoint

    def summary(self, run: dynsys.Trajectory) -> Summary:
        if self.set_point_signal == "u":
            return Summary(self._greedy, {}, self._scheme.settings, self._probes)
        return super().summary(run)._replace(probes=self._probes)


def thesis_controller(request: Request, law: Law) -> BlockController:
    """Greedy control, if nothing can be gained in any of the plant's winds."""
    plant = request.plant
    steady = tuning_plant(plant.at(0.0), plant.wind)
    limits = seeking_bounds(request.bounds, steady.wakes)
    if not (limits[0] < limits[1]).any():
        raise InputError("In this wind no set-point has an effect, so D-SPA cannot be tuned.")
    if is_worth_seeking(steady, limits):
        return ThesisController(request, law, steady, limits)
    greedy = dynsys.Signal("u", greedy_command(plant).clip(*limits))
    return BlockController(greedy, resolve_law(law)[1])


def _trial_period(steady: SteadyFarmPlant, dynamics: Dynamics) -> float:
    """A sampled law holds each trial until its wakes have crossed the farm."""
    along_the_wind = steady.farm.spec.wind_frame(steady.wind_direction)[0]
    crossing = float(np.ptp(along_the_wind)) / max(steady.wind_speed, SLOWEST_TRAVEL)
    hold = crossing + _LAGS_TO_SETTLE * dynamics["lag"]
    return dynamics["period"] * (math.ceil(hold / dynamics["period"]) + _SPARE_PERIODS)


def tuned(
    plant: dynsys.System | Callable[[Floats], Floats],
    network: Topology | None,
    control: Control,
    bounds: CheckedBounds,
    law: type[SeekerT],
    settings: Mapping[str, Setting],
) -> SeekerT:
    """The law with every setting chosen, to start from the greedy policy."""
    start = np.clip(control.greedy, *bounds)
    return schemes.tune(
        plant, network, theta0=start, bounds=bounds, maximize=True, scheme=law, **settings
    )


def probes_of(seeker: Seeker) -> int:
    """How often the plant was measured to tune it."""
    return 0 if seeker.tuning is None else seeker.tuning.probes


def is_worth_seeking(plant: SteadyFarmPlant, bounds: CheckedBounds) -> bool:
    """Not if every turbine stands still or is at its rated power, which each can see."""
    lower, upper = bounds
    power = plant.greedy().power
    below_rated = (power > 0) & (power < AT_RATED * _power_limits(plant))
    return bool((lower < upper).any() and below_rated.any())


def tuning_plant(first: SteadyFarmPlant, wind: WindSeries) -> SteadyFarmPlant:
    """The wind in which the power is steepest, since a gain that is stable there is so in all.

    That is the highest speed short of rated power, or else the lowest that gives any power.
    """
    with_power = None
    for speed in _distinct_speeds(wind):
        plant = first.in_wind(first.wind_direction, speed)
        power = plant.greedy().power
        if not power.any():
            continue
        if (power < _NEAR_RATED * _power_limits(plant)).all():
            return plant
        with_power = plant
    return with_power or plant


def _distinct_speeds(wind: WindSeries) -> Floats:
    """From the highest to the lowest, and one for each tenth of a m/s."""
    speeds = np.unique(wind.speed)[::-1]
    _, first_of_each = np.unique(speeds.round(1), return_index=True)
    return speeds[first_of_each[::-1]]


def _power_limits(plant: SteadyFarmPlant) -> Floats | float:
    return plant.farm.spec.ratings if plant.wakes.keeps_to_limits else np.inf


def topology_of(farm: Farm, network: dynsys.Network, failures: LinkFailures | None) -> Topology:
    """The network with the links of some pairs of turbines down for a time."""
    if not failures:
        return network
    down = {
        (network.nodes[first], network.nodes[second]): when
        for (first, second), when in failures_by_position(farm, failures).items()
    }
    return schemes.Switching.outages(network, down)


def with_lag(plant: dynsys.System, lag: float) -> dynsys.System:
    """A user's own plants.py is a likely file, so it is in the way only where a lag is needed."""
    if not lag:
        return plant
    require_unshadowed("plants")
    from plants import Lag

    return Lag(plant, lag)
