"""A tuned scheme tried on its plant: a run, and the slowest mode of the orbit that it tends to."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from dynsys.analysis.loop_map import NEAR_ZERO
from dynsys.analysis.runs import ChatterError, Snapshot, TooCostlyError, snapshot_of
from dynsys.analysis.search import Search, quietly
from dynsys.arguments import Floats
from dynsys.errors import InputError, RunError, warn
from schemes.experiments.probing import Plant, as_plant, closed_loop
from schemes.seeking.base import Seeker

#: The work that the check may take, in seconds as the analysis counts them.
_MOST_SECONDS = 4.0
#: θ should end within this share of the accuracy from its orbit. The design leaves the rest to
#: the orbit's own bias and ripple.
_ARRIVED = 2 / 3
#: A run that is lengthened aims this much closer, so that one lengthening mostly does.
_AIM = 0.75
_FAR = 10.0  # times the distance at which θ has arrived, which no survey is off by
_MOST_LENGTHENINGS = 4


def checked_settling_time(plant: Plant, scheme: Seeker, optimum: Floats, accuracy: Floats) -> float:
    """The scheme's own, or a longer one if θ is then still on its way. The arrays are flat.

    A bare function is never simulated, since every call of it counts as a probe.
    """
    time = float(scheme.settling_time)
    if as_plant(plant) is None:
        return time
    try:
        loop = closed_loop(plant, scheme, scheme.theta0.shape)
        search = Search(loop, None, None, None, _MOST_SECONDS)
    except InputError:  # it has no steady state, as under noise
        return time
    if search.forcing.period is None or "theta" not in search.plan.states:
        return time
    trial = _Trial(search, search.forcing.period, np.where(accuracy, accuracy, np.inf), time)
    with quietly(), contextlib.suppress(TooCostlyError, RunError):
        trial.run(optimum)
    if trial.failure:
        warn(f"A trial run of the scheme failed. {trial.failure}", RuntimeWarning)
    elif trial.growth:
        warn(
            f"The scheme is unstable on this plant: a mode grows at {trial.growth:.3g}/s. Lower "
            "the gain; dynsys.stability_limit finds by how much.",
            RuntimeWarning,
        )
    elif trial.is_stuck:
        warn(
            "In a trial run θ hardly left its start, though the optimum lies elsewhere. If "
            "backlash, a dead zone or a coarse sensor swallows the dither, give an amplitude= "
            f"well above {scheme.dither.amplitude.max():.2g}.",
            RuntimeWarning,
        )
    return trial.time


@dataclass
class _Trial:
    """``time`` is the best estimate so far, whenever the work allowed runs out."""

    search: Search
    period: float
    accuracy: Floats
    time: float
    growth: float = 0.0
    is_stuck: bool = False
    failure: RunError | None = None

    def run(self, optimum: Floats) -> None:
        search, theta = self.search, self.search.plan.slices["theta"]
        try:
            search.require_affordable(self.time)
            periods = math.ceil(self.time / self.period - 1e-9)
            now = self._run_on(search.start, periods * self.period)
        except ChatterError:  # which `simulate` gets through
            return
        except RunError as error:
            self.failure = error
            return
        # The survey's optimum may itself be off, so it vouches only for a run that is closer.
        if self._distance(now.x[theta], optimum) <= 0.5:
            return
        way = self._distance(search.start.x[theta], optimum)
        self.is_stuck = way > _FAR and self._distance(now.x[theta], search.start.x[theta]) < 1
        found = search.from_snapshot(now, NEAR_ZERO)
        if found.stability.grows:
            self.growth = found.stability.growth
        for _ in range(_MOST_LENGTHENINGS if found.stability.decays else 0):
            distance = self._distance(now.x[theta], found.nodes[0].x[theta])
            if distance <= 1:
                return
            more = math.log(distance / _AIM) / -found.stability.growth
            self.time = now.t + self.period * math.ceil(more / self.period)
            search.require_affordable(self.time - now.t)
            now = self._run_on(now, self.time)

    def _run_on(self, now: Snapshot, end: float) -> Snapshot:
        return snapshot_of(self.search.runs.run(now, end - now.t))

    def _distance(self, theta: Floats, target: Floats) -> float:
        """In units of that at which θ has arrived."""
        return float((np.abs(theta - target) / self.accuracy).max() / _ARRIVED)
