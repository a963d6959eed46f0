"""A sweep on one and two cores, and a run on one and two MPI ranks."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import discrete
import dynsys
import windfarm
from benchmarks.harness import Row, agree, best_time, race
from benchmarks.problems import least_squares, scattered


def _captured(direction: float) -> float:
    plant = windfarm.ParkPlant(windfarm.load("horns-rev-1"), wind_direction=direction)
    return windfarm.seek(plant, duration=30_000).achieved


def on_ranks() -> None:
    """Print the seconds of a run, and a checksum of its result."""
    from mpi4py import MPI

    network, problem = scattered(10**5), least_squares(10**5)[0]
    seconds, run = best_time(
        lambda: discrete.solve(
            problem, network, discrete.AugDGM(0.05), 2000, threads=1, comm=MPI.COMM_WORLD
        ),
        repeats=2,
    )
    if MPI.COMM_WORLD.rank == 0:
        print(seconds, np.abs(run.x).sum())


def measure() -> Iterator[Row]:
    case = "Sweep of 16 runs on Horns Rev 1, two processes"
    sweep = partial(dynsys.sweep, _captured, {"direction": np.arange(16) * 22.5})
    _captured(0.0)
    one, two = race(partial(sweep, workers=1), partial(sweep, workers=2))
    alone, shared = (dynsys.sweep(_captured, {"direction": [0, 45]}, workers=n) for n in (1, 2))
    note = agree(case, float(np.abs(alone.value.values - shared.value.values).max()), 0.0)
    yield Row(case, two, "one process", one, 1.7, None, note)

    case, code = (
        "AugDGM, 100,000 agents, two ranks",
        "from benchmarks.parallel import *; on_ranks()",
    )
    launcher, single = (
        Path(sys.executable).with_name("mpiexec"),
        os.environ | {"OMP_NUM_THREADS": "1"},
    )
    (one, first), (two, second) = (
        map(
            float,
            subprocess.check_output(
                [str(launcher), "-n", n, sys.executable, "-c", code], env=single
            ).split(),
        )
        for n in "12"
    )
    yield Row(case, two, "one rank", one, 1.5, None, agree(case, abs(first - second), 0.0))
