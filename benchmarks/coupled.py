"""Coupled problems: speed against NumPy, growth with the agents, and answers against CVXPY."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

import discrete
import dynsys
import schemes
from benchmarks.coupled_problems import Case, charging, dense, dispatch, rate_control
from benchmarks.harness import Row, agree, best_time, race
from dynsys.arguments import Floats

AGENTS, ITERATIONS = 50, 20_000
ACCURACY, SPANS = 1e-5, (200, 1_000, 4_000, 8_000)


def by_numpy(case: Case, laplacian: Any, steps: dict[str, Any], count: int) -> Floats:
    """The unscaled iteration. Where every A_i is the identity, it leaves the products out."""
    tau, sigma = (np.reshape(steps[name], (-1, 1)) for name in ("step", "dual_step"))
    h, c, lower, upper, A, b = (np.ascontiguousarray(each) for each in case[:6])
    passing = steps["transfer_step"] * laplacian
    is_identity = np.array_equal(A[0], np.eye(h.shape[1]))
    x, price, transfer = np.zeros(h.shape).clip(lower, upper), np.zeros(b.shape), np.zeros(b.shape)
    for _ in range(count):
        paid = price if is_identity else np.einsum("irc,ir->ic", A, price)
        new = np.minimum(np.maximum(x - tau * (h * x + c - paid), lower), upper)
        ahead, passed = 2 * new - x, passing @ price
        supply = ahead if is_identity else np.einsum("irc,ic->ir", A, ahead)
        price = price - sigma * (supply - b + transfer + 2 * passed)
        price = price if case.is_equation else np.maximum(price, 0.0)
        x, transfer = new, transfer + passed
    return x


def _against_numpy(name: str, case: Case) -> Row:
    """Ours is timed with its defaults, which also scale the steps."""
    network = dynsys.graphs.random_geometric(AGENTS, seed=0)
    solve = partial(discrete.solve, case.problem(), network)
    plain = solve(discrete.CoupledPrimalDual(scaled=False), 200)
    script = partial(by_numpy, case, network.laplacian.toarray(), plain.parameters)
    label = f"CoupledPrimalDual, {name}, {AGENTS} agents, {ITERATIONS:,} iterations"
    note = agree(label, np.abs(plain.x - script(200)).max(), 1e-10)
    default = partial(solve, discrete.CoupledPrimalDual(), ITERATIONS)
    ours, theirs = race(default, partial(script, ITERATIONS))
    return Row(label, ours, "NumPy", theirs, 5, 15, note)


def _at_size(agents: int) -> Row:
    problem = dispatch(agents, 4, 0)._replace(C=None).problem()
    network = dynsys.Network(nx.circulant_graph(agents, [1, 7, 31]))
    solve = partial(discrete.solve, problem, network, discrete.CoupledPrimalDual(), record=False)
    count = 10**8 // agents
    set_up, _ = best_time(partial(solve, 0, threads=1))
    seconds, _ = best_time(partial(solve, count, threads=1), repeats=2, warm=False)
    each = (seconds - set_up) / (count * agents)
    note = f"{each * 1e9:.0f} ns for each agent and iteration, after {set_up:.2g} s of set-up"
    label = f"CoupledPrimalDual, dispatch, {agents:,} agents, {count:,} iterations"
    return Row(label, seconds, note=note)


def _against_cvxpy(name: str, case: Case) -> Iterator[Row]:
    """How long the iteration and the flow take to come within 1e-5 of the largest entry of x."""
    problem, best = case.problem(jitted=True), case.by_cvxpy()[0]
    network, size = dynsys.graphs.random_geometric(len(best), seed=0), np.abs(best).max()
    solve = partial(discrete.solve, problem, network, discrete.CoupledPrimalDual(), 10**6)
    seconds, result = best_time(partial(solve, tolerance=1e-6, record=False), repeats=1)
    note = agree(name, np.abs(result.x - best).max() / size, ACCURACY)
    yield Row(f"{name}, by iteration", seconds, note=f"{result.iterations:,} iterations; {note}")

    flow = schemes.PrimalDualFlow(problem, network)
    for span in SPANS:
        seconds, run = best_time(partial(dynsys.simulate, flow, span, method="compiled"), repeats=1)
        if (error := np.abs(run["x"][-1] - best).max() / size) <= ACCURACY:
            break
    note = f"to t = {span:,}; {agree(name, error, ACCURACY)}"
    yield Row(f"{name}, by flow", seconds, note=note)


def measure() -> Iterator[Row]:
    yield _against_numpy("dispatch", dispatch(AGENTS, 1, 0))
    yield _against_numpy("dispatch over 4 periods", dispatch(AGENTS, 4, 0)._replace(C=None))
    yield _against_numpy("2 dense rows of 3", dense(AGENTS, 3, 2, 0))
    for agents in 10**3, 10**4, 10**5:
        yield _at_size(agents)
    yield from _against_cvxpy("Dispatch, 30 buses, 24 periods", dispatch(30, 24, 0))
    yield from _against_cvxpy("The same, all linear", dispatch(30, 24, 0, linear=1.0))
    yield from _against_cvxpy("Charging, 30 cars, 24 periods", charging(30, 24, 0))
    yield from _against_cvxpy("Rate control, 30 sources, 8 links", rate_control(30, 8, 0))
