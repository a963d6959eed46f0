"""Run under mpiexec by test_mpi.py. The first argument says what to try."""

import sys

import networkx as nx
import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import discrete
import dynsys
from benchmarks.coupled_problems import Case, charging, dispatch, rate_control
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


def default_steps():
    """Steps and iterates are the same to the last bit, from the whole problem or from parts."""
    digraph = dynsys.Network(nx.compose(nx.cycle_graph(11, nx.DiGraph), nx.DiGraph([(0, 5)])))
    builders = [
        lambda own: costs.LeastSquares(A[own], b[own], ridge=0.2),
        lambda own: costs.Logistic(A[own], b[own] > 0, ridge=0.01),
    ]
    cases = [(name, network) for name in ("DFBBS", "AugDGM", "NIDS", "EXTRA", "DLM")]
    for name, on in [*cases, ("PushPull", digraph)]:
        algorithm, own = getattr(discrete, name)(), discrete.partition(on, comm)
        for build in builders:
            alone = discrete.solve(dynsys.Problem(build(slice(None))), on, algorithm, 50)
            for rows in slice(None), own:
                run = discrete.solve(dynsys.Problem(build(rows)), on, algorithm, 50, comm=comm)
                np.testing.assert_equal(run.parameters, alone.parameters)
                np.testing.assert_array_equal(run.x, alone.x[rows])


def coupled():
    """It converges, or is found infeasible, in the same iteration as in one process."""
    short = dispatch(11, 2, 0)
    short = short._replace(b=3 * short.b)
    for case in dispatch(11, 3, 0), charging(11, 4, 0), rate_control(11, 3, 0), short:
        part = Case(*(each[mine] if isinstance(each, np.ndarray) else each for each in case))
        given = network, discrete.CoupledPrimalDual(), 50_000
        alone = discrete.solve(case.problem(), *given, tolerance=1e-6)
        assert alone.status == ("infeasible" if case is short else "converged")
        for each, rows in (case, slice(None)), (part, mine):
            run = discrete.solve(each.problem(), *given, tolerance=1e-6, comm=comm)
            assert (run.status, run.iterations) == (alone.status, alone.iterations)
            np.testing.assert_array_equal(run.x, alone.x[rows])
            np.testing.assert_allclose(run["violation"], alone["violation"], atol=1e-9)
            np.testing.assert_array_equal(run.state["price"], alone.state["price"][rows])


class Skipping(discrete.Algorithm):
    def update(self, agents, x):
        moved = x - 0.01 * agents.gradient(x) + 0.01 * agents.noise(x) * agents.coin(0.5, each=True)
        return {"x": agents.average(moved, agents.coin(0.5))}


def real_runs():
    """Batches, sparse and moving data, and messages that are late, withheld or compressed."""

    def thin(own):
        rows = [sparse.csr_array(a * (a > 0)) for a in A[own]]
        return costs.Logistic(rows, list(b[own] > 0), ridge=0.1)

    def moving(own):
        return costs.Moving(lambda t: costs.LeastSquares(A[own], b[own] + t), [0, 5, 12])

    worst = 0.0
    for cost, on, algorithm, batch in [
        (thin, links.Delayed(lossy, (0, 2)), discrete.GTSAGA(), 2),
        (thin, links.Compressed(lossy, 1, "rand-k"), discrete.CHOCO(), 3),
        (moving, links.Messages(network, (0, 1), 0.02), discrete.TriPD(), None),
        (moving, lossy, Skipping(), 1),
    ]:
        options = {"seed": 1, "check": False, "batch": batch}
        whole, own = (dynsys.Problem(cost(agents)) for agents in (slice(None), mine))
        alone = discrete.solve(whole, on, algorithm, 20, x0=x0, **options)
        half = discrete.solve(own, on, algorithm, 10, x0=x0[mine], comm=comm, **options)
        local = discrete.solve(own, on, algorithm, 10, x0=half, comm=comm, **options)
        shared = discrete.solve(whole, on, algorithm, 20, x0=x0, comm=comm, **options)
        errors = [local.x - alone.x[mine], shared.x - alone.x]
        errors += [local[name] - alone[name][10:] for name in ("distance", "messages", "numbers")]
        worst = np.max([worst, *(np.abs(error).max() for error in errors)])
    worst = max(comm.allgather(worst))
    if comm.rank == 0:
        print(worst)


def differences():
    """Each way in which rank 1 differs is refused."""
    r, ring = comm.rank, nx.cycle_graph(11)
    others = [dynsys.graphs.random_edges(11, seed=seed) for seed in (0, 1)]
    custom = costs.Custom(lambda i, x: x - i - r, agents=11, dimension=3, lipschitz=1)
    plain = {"problem": problem("smooth"), "network": network, "algorithm": discrete.DGD()}
    cases = [
        {"network": dynsys.Network(ring, step=0.2 + 0.1 * r)},
        {"network": dynsys.Network(ring, weights=("metropolis", "lazy-metropolis")[r])},
        {"network": links.Sequence(others[:: 1 - 2 * r])},
        {"network": dynsys.RandomLinks(network, 0.5 + 1e-9 * r)},
        {"network": links.Delayed(network, 1 + r)},
        {"algorithm": discrete.DGD(0.01 + 0.01 * r)},
        {"problem": dynsys.Problem(costs.LeastSquares(A, b + r))},
        {"problem": dynsys.Problem(custom)},
        {"problem": dynsys.Problem(plain["problem"].cost, regularizer=dynsys.prox.L1(1 + r))},
        {"x0": x0 + r},
        {"batch": 1 + r},
    ]
    for case in cases:
        with pytest.raises(dynsys.InputError, match="same as on rank 0"):
            discrete.solve(**plain | case, comm=comm)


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
