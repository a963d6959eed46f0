"""What probes at rest have shown of a cost, and the warnings that they give cause for."""

from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from schemes.survey.probes import CERTAIN_DEVIATIONS, Axes, Probes

RUNAWAY_SCALES = 1e4  # from the start, beyond which the cost is taken to have no optimum
NO_EFFECT = 1e-250  # a change in a cost below this comes from the guards against division by zero
#: An error along one axis excites the flattest direction only in part, so no less curvature counts.
_LEAST_FLATTEST = 0.25


class Survey(NamedTuple):
    """Arrays have an entry for each axis of the basis, or without one for each parameter."""

    probes: Probes  # about the optimum
    optimum: Floats
    basis: Floats | None
    #: A generous estimate of the curvature along each axis. The gains are scaled by it.
    curvature: Floats
    #: The extreme curvatures in any direction, in units of those.
    flattest: float
    steepest: float
    #: The time that θ' = −slope / curvature takes to settle.
    transient: float
    #: How far beyond its bound a parameter would go: its slope over its curvature there, or zero.
    beyond_bound: Floats
    #: About how much the cost can improve.
    improvement: float
    #: Only from a detailed survey: the slopes at points on the way, and the Hessian at the end.
    slopes: Floats | None = None
    hessian: Floats | None = None
    #: The greatest curvature that counts on the way, in the units of ``steepest``.
    steepest_on_way: float = 0.0
    #: Only in a game: entry [i, k] is the slope of agent i's cost along a rival's parameter k.
    rivals: Floats | None = None

    @property
    def is_free(self) -> NDArray[np.bool_]:
        """Whether each parameter ends clear of its bounds."""
        return np.asarray(self.beyond_bound == 0)

    @property
    def extent(self) -> Floats:
        """Each parameter's scale, or its way to the optimum if that is longer."""
        request = self.probes.request
        return np.maximum(request.scale, np.abs(self.optimum - request.start))

    def shift_of_optimum(self, change: Floats, axes: Axes) -> Floats:
        """How far each parameter's rest moves if the first differences over the axes change."""
        stiffness = self.curvature * max(self.flattest, _LEAST_FLATTEST) * axes.lengths
        change = np.where(self.is_free, change, 0.0)
        return axes.spread(change / np.where(stiffness, stiffness, np.inf))

    def measure_drift(self, axes: Axes, duration: float) -> Floats:
        """How fast each parameter's optimum moves, from its slopes now and within a duration."""
        probes, ledger = self.probes, self.probes.bench.ledger
        duration = min(duration, ledger.horizon / 2)
        centre = probes.inside(self.optimum, axes.peaks)

        def slopes_at(time: float) -> Floats:
            with ledger.starting_at(time):
                return probes.differences(centre, axes).first

        now = slopes_at(0.0)
        speeds = []
        for time in (duration / 5, duration):  # a drift that turns back may show at only one
            change = np.abs(slopes_at(time) - now)
            change[change <= CERTAIN_DEVIATIONS * probes.error] = 0.0
            speeds.append(self.shift_of_optimum(change, axes) / time)
        return np.asarray(np.max(speeds, axis=0))


def stands_out(effect: float, cost: float) -> bool:
    """Whether a change in a cost is more than rounding, and more than guards against zero add."""
    return effect > 1e-11 * abs(cost) + NO_EFFECT


def refuse_no_response() -> NoReturn:
    """For a cost that is constant about the start."""
    raise InputError(
        "The sum of the plant's measurements does not respond to its inputs near theta0, so "
        "there is nothing to tune on. If backlash or a dead zone swallows small moves, give wider "
        "bounds. For a game, give consensus_gain=0."
    )


def warn_of_runaway() -> None:
    """For a cost without an optimum."""
    warn(
        "The plant's measurements keep improving far from theta0, so θ will run away. Check "
        "maximize=, or give bounds.",
        RuntimeWarning,
    )


def warn_of_noise(probes: Probes) -> None:
    """For a cost whose shape the probes cannot make out."""
    warn(
        f"Noise of deviation {probes.noise.max():.2g} hides the plant's curvature even in means of "
        f"{probes.repeats} probes, so the gain and settling_time are guesses. Start where the "
        "plant responds more, or give wider bounds.",
        RuntimeWarning,
    )
