"""An algorithm's rate of convergence and its largest stable step, from its update rule."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from threadpoolctl import threadpool_limits

from discrete.algorithms.base import Algorithm
from discrete.running.local_map import Rates, Setting, Slowest
from discrete.running.request import Defaults
from discrete.running.steps import choose
from dynsys.arguments import Floats
from dynsys.errors import InputError, RunError, warn
from dynsys.network.changing.base import Links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem
from dynsys.progress import Progress

#: A step is doubled or halved this often, so over a factor of a million, before the search ends.
_MOST_DOUBLINGS = 20
_TOLERANCE = 1e-9  # of a limit, relatively
#: A rate that is not known to this share of its distance from 1 draws a warning.
_DOUBTFUL = 0.1
_RESOLVED = 1e-10  # a rate this close to 1 is 1
_BEYOND = 1.05  # times a limit, where a run must fail
_TYPICAL_TRIALS = 6  # after which the progress bar is at a half


def rate(
    problem: Problem | None,
    network: Network | Links,
    algorithm: Algorithm,
    *,
    x0: ArrayLike | None = None,
    defaults: Defaults = "fastest",
) -> float:
    """Return the factor by which an iteration multiplies the error, near the end of a run.

    It is the spectral radius of the update rule's Jacobian, without the eigenvalues of 1 that
    conserved sums give. Above 1, the algorithm diverges. For quadratic costs alone it holds from
    any start. With other costs, a regularizer or a constraint, it is that at the point where the
    algorithm comes to rest. On periodic links it is the mean over their period.

    Parameters
    ----------
    problem, network, algorithm, x0, defaults
        As for `solve`. The links must be fixed or periodic, and the step constant.

    Raises
    ------
    InputError
        If there is no one rate, as on random links or with a decaying step.
    RunError
        If the costs are not quadratic and the point of rest cannot be found.

    Examples
    --------
    On costs of unit curvature, the error of the agents' mean falls by 1 − step:

    >>> import networkx as nx, numpy as np
    >>> import discrete, dynsys
    >>> ring = dynsys.Network(nx.cycle_graph(4))
    >>> problem = dynsys.Problem(dynsys.costs.Quadratic(np.ones((4, 1)), np.eye(4, 1)))
    >>> round(discrete.rate(problem, ring, discrete.DGD(step=0.1)), 6)
    0.9
    """
    with _numerics():
        setting = Setting(problem, network, algorithm, x0, defaults=defaults)
        completed = choose(setting.request, setting.local, setting.known).algorithm
        rates = Rates(setting)
        logarithm, error = rates.of(completed)
    if rates.is_far_from_runs:
        warn(
            "No run came near the fixed point at which this rate holds, also with smaller steps. "
            "Confirm it by a run, or give x0= near the solution.",
            RuntimeWarning,
        )
    elif np.isfinite(logarithm) and error > _DOUBTFUL * max(abs(logarithm), 1e-3):
        warn(
            f"The rate is known only to about {error:.1g} of itself, as when the solution lies on "
            "a kink. Confirm it by the slope of a run.",
            RuntimeWarning,
        )
    return math.exp(logarithm)


def stability_limit(
    problem: Problem | None,
    network: Network | Links,
    algorithm: Algorithm,
    *,
    x0: ArrayLike | None = None,
    progress: bool | None = None,
) -> float | Floats:
    """Return the step at which `rate` reaches 1, with the algorithm's other settings as given.

    The search doubles or halves the algorithm's own step, or its default, until stability changes.
    Unless the problem is quadratic costs alone, a run from afar may need a smaller step. For an
    algorithm that has no ``step``, such as `ADMM`, it is the limit of its ``searched`` setting.

    Parameters
    ----------
    problem, network, algorithm, x0
        As for `rate`.
    progress : bool, optional
        By default a bar appears on long searches in a terminal or notebook.

    Returns
    -------
    float or ndarray
        Infinite if a million times that step is still stable. If the algorithm was given a step
        for each agent, the largest stable multiple of those.

    Examples
    --------
    On costs of unit curvature, DGD is stable up to 1 + λ_min(W), which is 2/3 on this ring:

    >>> import networkx as nx, numpy as np
    >>> import discrete, dynsys
    >>> ring = dynsys.Network(nx.cycle_graph(4))
    >>> problem = dynsys.Problem(dynsys.costs.Quadratic(np.ones((4, 1)), np.eye(4, 1)))
    >>> round(discrete.stability_limit(problem, ring, discrete.DGD()), 4)
    0.6667
    """
    with Progress("Seeking the limit", 1.0, show=progress) as bar, _numerics():
        setting = Setting(problem, network, algorithm, x0)
        algorithm, rates = setting.request.algorithm, Rates(setting)
        name = "step" if "step" in algorithm.settings else algorithm.searched
        step = _first_step(algorithm, name, setting)

        @cache
        def slowest(factor: float) -> Slowest:
            trials = slowest.cache_info().currsize
            bar.update(trials / (trials + _TYPICAL_TRIALS))
            return rates.of(algorithm.replace(**{name: factor * step}))

        factor = _largest_factor(slowest, type(algorithm).__name__)
        if factor < np.inf:
            beyond = algorithm.replace(**{name: _BEYOND * factor * step})
            if rates.comes_to_rest(beyond):
                warn(
                    f"A run still comes to rest at {_BEYOND:g} times this limit, so it is no sharp "
                    "one. That happens where the solution lies on a kink, as at a corner of a box. "
                    "Find the largest step by runs.",
                    RuntimeWarning,
                )
    return factor * step


@contextmanager
def _numerics() -> Iterator[None]:
    """Trials may overflow. The matrices are small, and on a busy machine threads slow them."""
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        yield


def _first_step(algorithm: Algorithm, name: str, setting: Setting) -> float | Floats:
    if name not in algorithm.settings:
        raise InputError(
            f"{type(algorithm).__name__} has no setting '{name}' to search. Name "
            "another in its class attribute `searched`, or call discrete.rate for your own values."
        )
    if (given := algorithm.settings[name]) is not None:
        return np.array(given, float) if np.ndim(given) else float(given)
    return float(np.min(algorithm.spec.completed(setting.known).settings[name]))


def _largest_factor(slowest: Callable[[float], Slowest], name: str) -> float:
    def decays(factor: float) -> bool:
        return slowest(factor).logarithm < -_RESOLVED

    halved = (0.5**k for k in range(_MOST_DOUBLINGS))
    if (low := next(filter(decays, halved), None)) is None:
        raise RunError(
            f"{name} has no stable step here, down to a millionth of its own: the rate is "
            f"{math.exp(slowest(0.5 ** (_MOST_DOUBLINGS - 1)).logarithm):.6g} there."
        )
    for _ in range(_MOST_DOUBLINGS):
        logarithm, error = slowest(2 * low)
        if logarithm > min(error, _DOUBTFUL) + _RESOLVED:
            break
        low *= 2
    else:
        return np.inf
    if slowest(low).logarithm >= 0:  # within its error, this is the limit
        return low

    def finite(factor: float) -> float:
        return max(slowest(factor).logarithm, -1.0)

    return float(optimize.brentq(finite, low, 2 * low, rtol=_TOLERANCE, xtol=_TOLERANCE * low))
