"""A default step, checked by its exact rate on a quadratic model of the problem."""

import weakref
from functools import cache

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.algorithms.constants import Constants
from discrete.engine.local_problem import LocalProblem
from discrete.running.local_map import Rates, Setting
from dynsys.arguments import Floats
from dynsys.errors import DynsysError
from dynsys.network.changing.base import Links
from dynsys.problems.problem import Problem
from dynsys.problems.quadratic import UncheckedQuadratic

#: Up to so many entries of x, the rate of the problem itself takes some hundredths of a second.
_MOST_ENTRIES = 64
#: Beyond that, the eigenvalues of a network that mixes slowly are too close for Arnoldi's method.
_LEAST_GAP = 0.01
#: The formula's step stands unless another is so many times as fast. It is what users have
#: recorded, and a model may be off.
_MUCH_FASTER = 3.0
_MOST_OCTAVES = 20
#: Each step is judged by one this much longer. A round step such as 2 / L may lie exactly on the
#: limit, where the mode that does not decay would pass for a conserved sum.
_BEYOND = 1.01
_DENSE_SIZE = 100  # numbers in the states; beyond, Arnoldi's method is up to ten times as fast
_factors: "weakref.WeakKeyDictionary[Problem, weakref.WeakKeyDictionary[object, dict[str, float]]]"
_factors = weakref.WeakKeyDictionary()


def checked_by_rate(
    algorithm: Algorithm, local: LocalProblem, links: Links, known: Constants
) -> Algorithm:
    """With its step times a power of two, if it is unstable or far from the fastest.

    That needs exact messages on links that are fixed or periodic.
    """
    model = links.spec
    if not known.is_periodic or any(model.channel) or model.protocol.effects:
        return algorithm
    is_cheap = links.agents <= _MOST_ENTRIES or (known.has_spectrum and known.gap >= _LEAST_GAP)
    if not is_cheap:
        return algorithm
    of_problem = _factors.setdefault(local.given, weakref.WeakKeyDictionary())
    found = of_problem.setdefault(links if model.changing else links.network, {})
    name = f"{type(algorithm)} {algorithm.settings}"
    if not all(local.comm.gather(name in found)):
        hessians = _model_hessians(local, known)
        found[name] = local.comm.gather(_best_factor(algorithm, hessians, links))[0]
    return algorithm.replace(step=found[name] * algorithm.settings["step"])


def _model_hessians(local: LocalProblem, known: Constants) -> Floats:
    """A small quadratic problem's own; else diagonals of its greatest and least curvature."""
    cost, agents = local.problem.cost, known.network.agents
    is_quadratic = all(local.comm.gather(cost.spec.is_quadratic))
    if is_quadratic and agents * cost.dimension <= _MOST_ENTRIES:
        own = np.empty((cost.agents, cost.dimension, cost.dimension))
        for some, hessians in cost.spec.hessians():
            own[some] = hessians
        return local.gathered(own)
    return np.column_stack([known.lipschitz, np.full(agents, known.curvature)])


def _best_factor(algorithm: Algorithm, hessians: Floats, links: Links) -> float:
    shape = hessians.shape[:2]
    model = Problem(UncheckedQuadratic(hessians, np.zeros(shape), np.zeros(shape[0])))
    start = np.random.default_rng(0).random(shape)
    rates = Rates(Setting(model, links, algorithm, start, _DENSE_SIZE))

    @cache
    def decay(octaves: int) -> float:
        """Of the error's logarithm in an iteration."""
        try:
            with np.errstate(all="ignore"):
                step = _BEYOND * 2.0**octaves * algorithm.settings["step"]
                return -rates.of(algorithm.replace(step=step)).logarithm
        except DynsysError:
            return np.nan

    if np.isnan(decay(0)):
        return 1.0
    best = 0
    for direction in (1, -1) if decay(0) > 0 else (-1,):
        while abs(best) < _MOST_OCTAVES and decay(best + direction) > decay(best):
            best += direction
        if best:
            break
    is_better = decay(best) > max(_MUCH_FASTER * decay(0), 0.0)
    return 2.0**best if is_better else 1.0
