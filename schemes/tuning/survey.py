"""What probes at rest have shown of a cost, and the warnings that they give cause for."""

from typing import NamedTuple, NoReturn

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from schemes.tuning.probes import Probes

RUNAWAY = 1e4  # scales from the start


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
    #: For a parameter that ends on a bound, its slope over its curvature there; else zero.
    pressure: Floats
    #: About how much the cost can improve.
    improvement: float
    #: Only from a detailed survey: the slopes at points on the way, and the Hessian at the end.
    slopes: Floats | None = None
    hessian: Floats | None = None
    #: The greatest curvature that counts on the way, in the units of ``steepest``.
    steepest_on_way: float = 0.0
    #: Only in a game: entry [i, k] is the slope of agent i's cost along a rival's parameter k.
    rivals: Floats | None = None


def refuse_no_response() -> NoReturn:
    """For a cost that is constant about the start."""
    raise InputError(
        "The sum of the plant's measurements does not respond to its inputs near theta0, so "
        "there is nothing to tune on. For a game, give consensus_gain=0."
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
