"""AugDGM on large networks: against SciPy, as it grows, on threads, and by memory traffic."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import discrete
import dynsys
from benchmarks.harness import Row, agree, best_time, peak_megabytes, race
from benchmarks.iterations import augdgm
from benchmarks.problems import least_squares, scattered, times_each
from dynsys.arguments import Floats

STEP = 0.05


def from_nothing(agents: int, iterations: int) -> None:
    """Print the seconds and the megabytes for building and running a problem."""
    began = time.perf_counter()
    network, problem = (
        scattered(agents),
        dynsys.examples.least_squares(agents, dimension=4, rows=4, seed=0),
    )
    discrete.solve(problem, network, discrete.AugDGM(), iterations)
    print(time.perf_counter() - began, peak_megabytes(), network.degrees.mean())


def _gradient(H: Floats, c: Floats, x: Floats) -> Floats:
    return times_each(H, x) - c


def _bandwidth() -> float:
    """Bytes a second that one core moves in ``a += b``: two reads and a write."""
    a, b = np.ones((2, 2**25))
    return 3 * a.nbytes / best_time(lambda: np.add(a, b, out=a))[0]


def measure() -> Iterator[Row]:
    for agents, iterations in ((10**4, 100), (10**5, 100), (10**5, 1000), (10**6, 100)):
        code = f"from benchmarks.large import from_nothing; from_nothing({agents}, {iterations})"
        runs = [
            subprocess.check_output([sys.executable, "-c", code])
            for _ in range(1 + (agents < 10**5))
        ]
        seconds, megabytes, degree = map(float, runs[-1].split())
        case = f"Set up and run {agents:,} agents, {iterations:,} iterations"
        yield Row(case, seconds, note=f"new process; mean degree {degree:.1f}", megabytes=megabytes)
    for agents, iterations in ((50, 20_000), (10**4, 2000), (10**5, 300), (10**6, 64)):
        network, (problem, H, c) = scattered(agents), least_squares(agents)
        case = f"AugDGM, {agents:,} agents, {iterations:,} iterations"
        solve = partial(discrete.solve, problem, network, discrete.AugDGM(STEP), iterations)
        run, alone = solve(), solve(threads=1)
        ours, single = race(solve, partial(solve, threads=1), rounds=2)
        note = agree(case, np.abs(run.x - alone.x).max(), 0.0)
        if agents == 10**6:
            # An iteration reads each link's column and weight twice, and 23 rows an agent move.
            moved = iterations * (24 * network.adjacency.nnz + 32 * 23 * agents) / single
            note += (
                f"; one thread moves {moved / 1e9:.0f} GB/s, {moved / _bandwidth():.0%} of a += b"
            )
        yield Row(case, ours, "one thread", single, note=note)
        if agents in (10**4, 10**6):
            W, x0 = network.weights, np.zeros((agents, 4))
            script = partial(augdgm, W, partial(_gradient, H, c), x0, STEP, iterations)
            theirs, x = best_time(script, repeats=1 + (agents < 10**6), warm=False)
            yield Row(
                case,
                ours,
                "SciPy sparse",
                theirs,
                2,
                4,
                agree(case, np.abs(run.x - x).max(), 1e-11),
            )
