"""The primal-dual flow on 1,000 agents against sparse NumPy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import dynsys
import schemes
from benchmarks.harness import Row, agree, best_method, race
from benchmarks.problems import least_squares, scattered, times_each
from dynsys.arguments import Floats


def measure() -> Iterator[Row]:
    network, (problem, H, c) = scattered(1000), least_squares(1000)
    L, times = network.laplacian, np.linspace(0, 200, 201)

    def rhs(t: float, state: Floats) -> Floats:
        x, y = state.reshape(2, -1, 4)
        apart = L @ x
        return np.concatenate([y + c - times_each(H, x) - apart, -apart]).ravel()

    links = sparse.kron(abs(L), sparse.eye_array(4))
    pattern = sparse.bmat([[links + sparse.block_diag(H), sparse.eye_array(4000)], [links, None]])
    best, baseline = best_method(rhs, np.zeros(8000), times, pattern)
    flow, case = (
        schemes.PrimalDualFlow(problem, network),
        "Primal-dual flow, 1,000 agents, compiled",
    )
    tolerances: dict[str, Any] = {"rtol": 1e-6, "atol": 1e-9}
    simulate = partial(dynsys.simulate, flow, 200.0, t_eval=times, method="compiled", **tolerances)
    run, states = simulate(), baseline()
    ours, theirs = race(simulate, baseline)
    note = agree(case, np.abs(run["x"].reshape(201, -1) - states[:, :4000]).max(), 1e-4)
    yield Row(case, ours, f"sparse NumPy, {best}", theirs, 6, 10, note)
