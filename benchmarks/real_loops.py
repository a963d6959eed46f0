"""Delayed consensus against jitcdde, and the cost of noise on Horns Rev 1."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import networkx as nx
import numpy as np

import dynsys
import plants
import schemes
import windfarm
from benchmarks.dspa import tuned
from benchmarks.harness import Row, agree, race
from dynsys.arguments import Floats


def _jitcdde(
    laplacian: Floats, delay: float, x0: Floats, times: Floats
) -> Callable[[float], Floats]:
    """Compile the peer's C code; the function returned runs it at a tolerance."""
    from jitcdde import jitcdde, t, y

    rows = [
        -sum(row[j] * y(j, t - delay) for j in np.flatnonzero(row).tolist()) for row in laplacian
    ]
    peer = jitcdde(rows, delays=[delay], verbose=False)
    # Its build would read this project's pyproject.toml.
    with contextlib.chdir(tempfile.gettempdir()), contextlib.redirect_stdout(io.StringIO()):
        peer.compile_C()

    def run(rtol: float) -> Floats:
        peer.purge_past()
        peer.constant_past(x0)
        peer.set_integration_parameters(rtol=rtol, atol=rtol / 1000, first_step=delay / 10)
        peer.adjust_diff(1e-9)
        with warnings.catch_warnings(action="ignore"):
            return np.array([peer.integrate(time) for time in times])

    return run


def _loosest(run: Callable[[float], Floats], exact: Floats, error: float) -> Callable[[], Floats]:
    """The run at the loosest tolerance that reaches an accuracy."""
    tolerances = 10.0 ** -np.arange(3, 12, 0.5)
    return partial(
        run, next(rtol for rtol in tolerances if np.abs(run(rtol) - exact).max() <= error)
    )


def _delayed_consensus() -> Row:
    network = dynsys.Network(nx.connected_watts_strogatz_graph(100, 6, 0.1, seed=0))
    delay = 0.8 * np.pi / (2 * network.laplacian_radius)
    x0, times = np.random.default_rng(0).standard_normal(100), np.linspace(0.25, 50, 200)
    scheme = schemes.AverageConsensus(schemes.Messages(network, delay=delay), x0)

    def ours(rtol: float) -> Floats:
        return dynsys.simulate(scheme, 50, t_eval=times, method="compiled", rtol=rtol)["x"]

    exact, theirs = ours(1e-12), _jitcdde(network.laplacian.toarray(), delay, x0, times)
    runs = [_loosest(run, exact, 1e-6) for run in (ours, theirs)]
    case, (own, peer) = "Delayed consensus, 100 agents, to 1e-6", race(*runs, rounds=5)
    note = agree(case, np.abs(runs[0]() - runs[1]()).max(), 2e-6)
    return Row(case, own, "jitcdde, without its compiling", peer, 1, 3, note)


def _noisy_farm() -> Row:
    plant, scheme = tuned(windfarm.load("horns-rev-1"))
    noisy = plants.Noisy(plant, 1000.0, hold=1.0, seed=0)
    quiet_run, noisy_run = (
        partial(dynsys.simulate, dynsys.feedback(each, scheme), 3 * scheme.dither.period)
        for each in (plant, noisy)
    )
    case, fixed = "Noisy D-SPA, Horns Rev 1, 3 periods, fixed", partial(noisy_run, method="fixed")
    note = agree(case, np.abs(fixed()["theta"] - noisy_run(method="compiled")["theta"]).max(), 1e-4)
    own, quiet = race(fixed, partial(quiet_run, method="compiled"), rounds=5)
    return Row(case, own, "the quiet run, compiled", quiet, 1 / 3, None, note)


def measure() -> Iterator[Row]:
    yield _delayed_consensus()
    yield _noisy_farm()
