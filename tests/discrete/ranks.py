"""Run under mpiexec by test_mpi.py. The first argument says what to try."""

import sys

import networkx as nx
import numpy as np
from mpi4py import MPI

import discrete
import dynsys
from dynsys import cones, costs, links

comm, generator = MPI.COMM_WORLD, np.random.default_rng(0)
A, b = generator.standard_normal((11, 5, 3)), generator.standard_normal((11, 5))
x0, steps = generator.standard_normal((11, 3)), generator.uniform(0.01, 0.02, 11)
network = dynsys.graphs.random_edges(11, weights="lazy-metropolis", seed=0)
lossy, mine = dynsys.RandomLinks(network, 0.7), discrete.partition(network, comm)


def problem(kind, agents=slice(None)):
    parts = {} if kind == "smooth" else {"regularizer": dynsys.prox.L1(0.3)}
    if kind == "conic":
        parts["constraint"] = cones.Constraint(A[agents], -np.abs(b[agents]), cones.NonNegative(5))
    return dynsys.Problem(costs.LeastSquares(A[agents], b[agents], ridge=0.2), **parts)


def agreement():
    digraph = dynsys.Network(nx.compose(nx.cycle_graph(11, nx.DiGraph), nx.DiGraph([(0, 5)])))
    smooth = "DGD EXTRA DFBBS IDFBBS AugDGM AsynDGM DNG DIGing ADMM RandBroadcast ExactDiffusion"
    cases = [
        (getattr(discrete, name)(), "smooth", on)
        for name in smooth.split()
        for on in (network, lossy)
    ]
    cases += [(discrete.PGEXTRA(), "lasso", on) for on in (network, lossy)]
    cases += [
        (discrete.AugDGM(steps), "smooth", links.Noisy(lossy, 0.1)),
        (discrete.NIDS(), "lasso", network),
        (discrete.ProximalSplitting(), "lasso", links.Waking(network, 0.5)),
        (discrete.TriPD(), "lasso", network),
        (discrete.DPDAS(), "conic", network),
        (discrete.DPDAD(), "conic", lossy),
        (discrete.PushDIGing(), "smooth", dynsys.RandomLinks(digraph, 0.9)),
    ]
    worst = 0.0
    for algorithm, kind, on in cases:
        own = discrete.partition(on, comm)
        names = ["x", "consensus_error", "objective", "residual"] + ["distance"] * (
            kind == "smooth"
        )
        options = {"seed": 1, "check": False, "record": names}
        alone = discrete.solve(problem(kind), on, algorithm, 20, x0=x0, **options)
        whole = discrete.solve(problem(kind), on, algorithm, 20, x0=x0, comm=comm, **options)
        half = discrete.solve(
            problem(kind, own), on, algorithm, 10, x0=x0[own], comm=comm, **options
        )
        local = discrete.solve(problem(kind, own), on, algorithm, 10, x0=half, comm=comm, **options)
        errors = [whole["x"] - alone["x"], local["x"] - alone["x"][10:, own]]
        errors += [(local[name] / alone[name][10:] - 1)[1:] for name in names[1:]]
        assert local.statistics["messages"] == alone.statistics["messages"]
        assert list(local.agents) == own.tolist()
        worst = np.max([worst, *(np.abs(error).max() for error in errors)])
    run = discrete.solve(
        problem("smooth", mine), lossy, discrete.DFBBS(), 5000, tolerance=1e-9, comm=comm
    )
    assert run.converged
    assert len(set(comm.allgather((run.iterations, run.seed)))) == 1
    worst = max(comm.allgather(worst))
    if comm.rank == 0:
        print(worst)


def failure():
    calls = 0

    def gradient(i, x):
        nonlocal calls
        calls += 1
        if comm.rank == 1 and calls > 100:
            raise ValueError("the sensor fell off")
        return x - i

    cost = costs.Custom(gradient, agents=11, dimension=3, lipschitz=1)
    discrete.solve(dynsys.Problem(cost), network, discrete.DGD(0.1), 10**9, record=False, comm=comm)


def uneven():
    """Only rank 0 has a regularizer, a constraint and a callback."""
    first = comm.bcast(mine)
    terms = [dynsys.prox.L1(0.3) if i in first else None for i in range(11)]
    rows = [5 * (i in first) for i in range(11)]
    constraint = cones.Constraint(
        [A[i, :n] for i, n in enumerate(rows)],
        [-np.abs(b[i, :n]) for i, n in enumerate(rows)],
        [cones.NonNegative(n) for n in rows],
    )
    whole = dynsys.Problem(problem("smooth").cost, regularizer=terms, constraint=constraint)
    alone = discrete.solve(whole, network, discrete.DPDAS(), 20, record=False)
    own = problem("smooth" if comm.rank else "conic", mine)
    callback = None if comm.rank else lambda k, states: None
    run = discrete.solve(own, network, discrete.DPDAS(), 20, callback=callback, comm=comm)
    print(np.abs(run.x - alone.x[mine]).max() <= 1e-12, end=" ")
    try:
        discrete.solve(
            problem("smooth"),
            dynsys.graphs.random_edges(11, seed=comm.rank),
            discrete.DGD(),
            comm=comm,
        )
    except dynsys.InputError as error:
        print(error)


def bad_input():
    try:
        discrete.solve(problem("smooth"), network, discrete.DGD(), x0=x0[comm.rank :], comm=comm)
    except dynsys.InputError as error:
        print(error)


globals()[sys.argv[1]]()
