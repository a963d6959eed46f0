"""Which agents a rank holds, and what all must have in common so that their collectives match."""

import hashlib
from typing import Any

import numpy as np

from discrete.engine.communicator import Communicator, MPIComm
from discrete.engine.layout import partition_of
from discrete.engine.local_problem import no_constraint
from discrete.running.request import Request
from dynsys.arguments import Ints
from dynsys.errors import InputError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem


def partition(network: Network | Links, comm: MPIComm) -> Ints:
    """Return the indices of the agents that this rank holds in `solve`, in increasing order.

    Each rank gets an equal run of the reverse Cuthill–McKee order, which keeps most links inside.

    Parameters
    ----------
    network : Network or Links
        The whole network, the same at every rank.
    comm : mpi4py.MPI.Comm
        The ranks.
    """
    ranks = Communicator(comm)
    return np.sort(partition_of(as_links(network).network, ranks.size)[ranks.rank])


def align_ranks(request: Request, comm: Communicator, recording: object) -> None:
    """Refuse ranks that differ, and give each the kinds of terms that any has."""
    problem, links, algorithm = request.problem, request.links, request.algorithm
    matrix = links.network.adjacency
    numbers = [value for value in algorithm.settings.values() if not callable(value)]
    settings = request.iterations, request.tolerance, request.names, recording
    facts = {
        "network": (repr(links), _digest(matrix.indptr, matrix.indices, matrix.data)),
        "algorithm": (type(algorithm).__name__, _digest(*numbers)),
        "kind of problem": (problem.dimension, problem.private, problem.agents == links.agents),
        "iterations, tolerance and recording": settings,
    }
    everyone = comm.gather(facts)
    with comm.collective_errors():
        if odd := [what for what in facts if facts[what] != everyone[0][what]]:
            raise InputError(f"The {odd[0]} must be the same as on rank 0. Is a seed missing?")
    own = bool(problem.spec.regularizers), bool(problem.constraint)
    regularized, constrained = np.any(comm.gather(own), axis=0)
    if own != (regularized, constrained):
        request.problem = Problem(
            problem.cost,
            regularizer=problem.regularizer or (L1(0.0) if regularized else None),
            constraint=problem.constraint or (no_constraint(problem) if constrained else None),
            private=problem.private,
        )


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for array in map(np.asarray, values):
        digest.update(b"" if array.dtype == object else array.tobytes())
    return digest.hexdigest()
