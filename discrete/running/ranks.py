"""Which agents a rank holds, and what all must have in common so that their collectives match."""

import hashlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from discrete.engine.communicator import Communicator, MPIComm
from discrete.engine.layout import partition_of
from discrete.engine.local_problem import no_constraint
from discrete.running.request import Request
from discrete.running.solution import Solution
from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.network.changing.base import Links, as_links
from dynsys.network.changing.spec import LinkModel
from dynsys.network.network import Network
from dynsys.problems.custom import Custom
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem
from dynsys.problems.sets import Box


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


def align_ranks(request: Request, comm: Communicator, optimum: object, options: object) -> None:
    """Refuse ranks that differ, and give each the kinds of terms that any has."""
    problem, links, algorithm = request.problem, request.links, request.algorithm
    cost, start, is_whole = problem.cost.spec, request.start, problem.agents == links.agents
    resumed = (start.iterations, start.state) if isinstance(start, Solution) else (None, start)
    facts = {
        "network": _links_facts(links.spec),
        "algorithm": (type(algorithm).__name__, algorithm.settings, request.batch),
        "defaults": request.defaults,
        "kind of problem": (problem.dimension, problem.private, is_whole),
        "cone of the coupling": problem.coupling and problem.coupling.spec.cones[0].spec,
        "order of columns, classes and times": (cost.labels, cost.moments and cost.moments.times),
        "iterations, tolerance and recording": (
            request.iterations,
            request.tolerance,
            request.names,
            list(request.metrics),
        ),
        "choice of options": (options, optimum is None, callable(optimum), resumed[0]),
        "problem": _terms(problem) if is_whole else None,
        "x0": resumed[1] if is_whole else None,
        "optimum": optimum if is_whole else None,
    }
    digests = {what: _digest(fact) for what, fact in facts.items()}
    everyone, slopes = comm.gather(digests), comm.gather(_slopes(problem) if is_whole else None)
    with comm.collective_errors():
        odd = [what for what in facts if digests[what] != everyone[0][what]]
        first, own_slopes = slopes[0], slopes[comm.rank]
        if not odd and first is not None and own_slopes is not None:
            odd = [] if np.allclose(first, own_slopes, 1e-9, 0.0, equal_nan=True) else ["problem"]
        if odd:
            raise InputError(f"The {odd[0]} must be the same as on rank 0. Is a seed missing?")
    own = bool(problem.spec.regularizers), bool(problem.constraint)
    regularized, constrained = np.any(comm.gather(own), axis=0)
    if own != (regularized, constrained):
        nothing = Box() if problem.coupling else L1(0.0)
        request.problem = Problem(
            problem.cost,
            regularizer=problem.regularizer or (nothing if regularized else None),
            constraint=problem.constraint or (no_constraint(problem) if constrained else None),
            private=0 if problem.coupling else problem.private,
            coupling=problem.coupling,
        )


def _links_facts(links: LinkModel) -> object:
    network = links.network
    matrices = [
        (m.indptr, m.indices, m.data)
        for m in (network.adjacency, network.spec.given)
        if m is not None
    ]
    return matrices, links[1:]


def _terms(problem: Problem) -> object:
    cost, regularizers = problem.cost, problem.spec.regularizers
    data = cost.spec.value().data if cost.spec.has_value else None
    kinds = regularizers and [member.operations for member in regularizers.members]
    penalties = regularizers and regularizers.routine("prox").data
    specs = [each and each.spec for each in (problem.constraint, problem.coupling)]
    rows = [spec and (spec.residual().data, spec.polar().data) for spec in specs]
    return type(cost).__name__, data, kinds, penalties, rows


def _slopes(problem: Problem) -> Floats | None:
    """For a cost of a user's functions, whose data shows only in what they return."""
    if not isinstance(problem.cost, Custom):
        return None
    point = np.linspace(0.5, 1.5, problem.dimension)
    try:
        first, again = (np.abs(problem.spec.cost.gradient(point)).sum(axis=1) for _ in range(2))
    except Exception:  # a rank may have no data for the others' agents
        return None
    return np.asarray(first) if np.array_equal(first, again) else None


def _digest(value: Any) -> str:
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        content = " ".join(map(_digest, value)).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        content = value.tobytes()
    elif isinstance(value, Real):
        content = repr(float(value)).encode()
    elif callable(value):
        content = getattr(value, "__name__", type(value).__name__).encode()
    else:
        content = repr(value).partition(" at 0x")[0].encode()
    return hashlib.sha256(content).hexdigest()
