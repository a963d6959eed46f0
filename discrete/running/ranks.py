"""What the ranks of a run must have in common, so that their collectives match."""

import hashlib
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.engine.share import no_constraint
from discrete.engine.team import Team
from dynsys.errors import InputError
from dynsys.network.changing.base import Links
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem


def agreed(
    team: Team, problem: Problem, links: Links, algorithm: Algorithm, settings: Any
) -> Problem:
    """Refuse ranks that differ, and give each the kinds of terms that any has."""
    matrix = links.network.adjacency
    numbers = [value for value in algorithm.settings.values() if not callable(value)]
    facts = {
        "network": (repr(links), _digest(matrix.indptr, matrix.indices, matrix.data)),
        "algorithm": (type(algorithm).__name__, _digest(*numbers)),
        "kind of problem": (problem.dimension, problem.private, problem.agents == links.agents),
        "iterations, tolerance and recording": settings,
    }
    everyone = team.gather(facts)
    with team.agreeing():
        if odd := [what for what in facts if facts[what] != everyone[0][what]]:
            raise InputError(f"The {odd[0]} must be the same as on rank 0. Is a seed missing?")
    own = bool(problem._table), bool(problem.constraint)
    regularized, constrained = np.any(team.gather(own), axis=0)
    if own == (regularized, constrained):
        return problem
    return Problem(
        problem.cost,
        regularizer=problem.regularizer or (L1(0.0) if regularized else None),
        constraint=problem.constraint or (no_constraint(problem) if constrained else None),
        private=problem.private,
    )


def everywhere(team: Team, callback: Any) -> Any:
    """If any rank has a callback, all pause for it."""
    wanted = any(team.gather(callback is not None))
    return callback or ((lambda k, states: None) if wanted else None)


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for array in map(np.asarray, values):
        digest.update(b"" if array.dtype == object else array.tobytes())
    return digest.hexdigest()
