"""What all the theorems on errors assume, and the arguments that their bounds share."""

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.algorithms.constants import Constants
from discrete.engine.communicator import Communicator
from discrete.engine.layout import layout_of
from discrete.engine.local_problem import LocalProblem
from discrete.running.compatibility import require_fit
from dynsys.arguments import Floats, as_floats
from dynsys.errors import InputError, warn
from dynsys.network.changing.base import Links
from dynsys.problems.optimum import Optimum, UnknownOptimumError
from dynsys.problems.problem import Problem
from dynsys.problems.routine import as_points

#: A step that is computed to lie on its limit may pass it by this share.
ROUNDING = 1e-12


def as_iterations(iterations: ArrayLike) -> Floats:
    """Whole numbers from zero up, as floats."""
    counts = as_floats(iterations, "iterations", sign="non-negative")
    if (broken := counts % 1 != 0).any():
        raise InputError(f"iterations must be whole numbers, got {counts[broken].flat[0]:g}.")
    return counts


def as_start(x0: ArrayLike | None, problem: Problem) -> Floats:
    """A row for each agent, as `solve` takes it."""
    if x0 is None and problem.spec.cost is not problem.cost:
        raise InputError(
            "On a custom cost with a set, a run need not start at zero. Give the run and the "
            "bound the same x0."
        )
    points = as_floats(0.0 if x0 is None else x0, "x0")
    return as_points(points, problem.agents, problem.dimension, "x0")


def require_fixed(links: Links) -> None:
    """Refuse links that come and go."""
    if links.spec.changing:
        raise InputError(f"The bound needs a fixed network, but the links of {links!r} change.")


def require_mixing(rate: float) -> None:
    """Refuse weights under which some disagreement never fades."""
    if rate >= 1 - ROUNDING:
        raise InputError("The bound needs a mixing rate below 1. Use weights='metropolis'.")


def settings_of_run(problem: Problem, links: Links, algorithm: Algorithm) -> dict[str, Floats]:
    """The settings that `solve` would choose, once the common assumptions are checked."""
    _require_exact_messages(links)
    _require_known_smooth_cost(problem)
    local = LocalProblem(problem, layout_of(links.network, Communicator(None)))
    require_fit(algorithm, problem, links.spec)
    completed = algorithm.spec.completed(Constants(local, links))
    return {name: np.asarray(value, float) for name, value in completed.settings.items()}


def optimum_of(problem: Problem) -> Optimum:
    """The centralized solution, from which every bound measures the start."""
    try:
        return problem.optimum()
    except UnknownOptimumError as error:
        raise InputError(f"The bound needs a minimizer of the problem. {error}") from None


def _require_exact_messages(links: Links) -> None:
    if any(links.spec.channel) or links.spec.protocol.effects:
        raise InputError(
            f"The bound needs messages that arrive exactly and at once, but those of {links!r} "
            "do not."
        )


def _require_known_smooth_cost(problem: Problem) -> None:
    cost = problem.spec.cost.spec
    if cost.moments:
        raise InputError("The bound needs a cost that does not move; problem.at(time) is one.")
    if not cost.knows_lipschitz:
        warn(
            "The bound needs the Lipschitz constants of the gradients, and measured ones may be "
            "too low. Pass lipschitz= to costs.Custom."
        )
    if not cost.is_smooth():
        raise InputError("The bound needs a smooth cost, but a Lipschitz constant is infinite.")
    if not cost.has_value:
        raise InputError("The bound needs the values of the cost. Pass value= to costs.Custom.")
    if cost.is_random(np.zeros(problem.dimension)):
        raise InputError("The bound needs exact gradients, but this cost's are random.")
