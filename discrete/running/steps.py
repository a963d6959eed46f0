"""The settings that a run starts with, and those that it falls back to."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.algorithms.constants import Constants
from discrete.engine.local_problem import LocalProblem
from discrete.running.compatibility import step_excess
from discrete.running.rate_check import checked_by_rate
from discrete.running.request import Request

#: After so many halvings a step is 4,000 times shorter, and its length was not the trouble.
_MOST_FALLBACKS = 12


class Choice(NamedTuple):
    """An algorithm with every setting filled in."""

    algorithm: Algorithm
    #: Whether a setting would be another without a centralized solution.
    used_optimum: bool
    #: Whether the exact rate has changed the step, and so vouches for it.
    is_by_rate: bool
    #: Ever safer settings, for a default that no theorem covers.
    fallbacks: Iterator[Algorithm]


def choose(request: Request, local: LocalProblem, known: Constants) -> Choice:
    """``known`` are the constants for full gradients. Under MPI, all ranks choose alike."""
    given, links = request.algorithm, request.links
    batch = request.batch or given.spec.batch
    for_steps = Constants(local, links, batch, known.may_use_optimum) if batch else known
    first = from_bounds = given.spec.completed(for_steps)
    rows = local.problem.cost.spec.rows
    has_defaults = any(value is None for value in given.settings.values())
    if known.may_use_optimum and rows and rows.curvature_at and has_defaults:
        without = Constants(local, links, batch, may_use_optimum=False)
        from_bounds = given.spec.completed(without)
    used_optimum = not _same_settings(first, from_bounds)
    is_default = given.settings.get("step", given.settings.get(given.searched, 0)) is None
    if not is_default:
        return Choice(first, used_optimum, False, iter(()))
    checked = first
    if given.spec.is_unproved(known) and not batch:
        checked = checked_by_rate(first, local, links, first.spec.constants(known))
    ladder = _fallbacks(checked, from_bounds if used_optimum else None, known, local)
    is_by_rate = not _same_settings(checked, first)
    return Choice(checked, used_optimum, is_by_rate, islice(ladder, _MOST_FALLBACKS))


def _same_settings(first: Algorithm, second: Algorithm) -> bool:
    pairs = zip(first.settings.values(), second.settings.values(), strict=True)
    return all(one is other or np.array_equal(one, other) for one, other in pairs)


def _fallbacks(
    current: Algorithm, from_bounds: Algorithm | None, known: Constants, local: LocalProblem
) -> Iterator[Algorithm]:
    """``from_bounds`` is the default without the optimum, if ``current`` is one with it."""
    if from_bounds and step_excess(current, known):
        current = from_bounds
        yield current
    is_bound_sure = all(local.comm.gather(local.problem.cost.spec.knows_lipschitz))
    while True:
        if safer := current.spec.safer(known):
            current = safer
        elif not is_bound_sure and np.isfinite(current.largest_step(known)).all():
            current = current.replace(step=current.settings["step"] / 2)
        else:
            return
        yield current
