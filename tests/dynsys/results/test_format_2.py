"""Files of format 2, which every release must open. Never write them anew."""

from pathlib import Path

import networkx as nx
import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import dynsys
import schemes

FILE = Path(__file__).with_name("format-2") / "trajectory.nc"
NETWORK = dynsys.Network(nx.path_graph(3))
SCHEME = schemes.AverageConsensus(schemes.Messages(NETWORK, delay=0.2, period=0.1), [3, 0, 0])


def test_a_run_with_late_messages_continues_between_two_samples():
    first = dynsys.load(FILE)
    assert first.final_time == 0.55
    assert first.plot().lines
    assert len(first.to_pandas()) == first.t.size
    x = [np.array([3.0, 0, 0])] * 3
    for _ in range(10):
        x.append(x[-1] - 0.1 * NETWORK.laplacian @ x[-3])
    rest = dynsys.simulate(SCHEME, 0.45, x0=first)
    assert_allclose(rest["x"][-1], x[-1], atol=1e-12)
    assert rest.statistics["messages"] == 40


def test_only_a_run_with_memory_needs_the_format():
    assert xr.load_dataset(FILE).attrs["dynsys_format"] == 2
    plain = dynsys.simulate(schemes.AverageConsensus(NETWORK, [3, 0, 0]), 1)
    assert plain.to_xarray().attrs["dynsys_format"] == 1


def test_a_sweep_over_delays_keeps_the_samples_and_not_the_history():
    def run(delay):
        return dynsys.simulate(
            schemes.AverageConsensus(schemes.Messages(NETWORK, delay), [3, 0, 0]), 1
        )

    swept = dynsys.sweep(run, {"delay": [0.0, 0.1, 0.3]}, workers=1)
    assert_allclose(swept["x"].sel(delay=0.3), run(0.3)["x"])
    assert not [name for name in swept.variables if name.startswith("_")]


def test_farm_results_keep_their_turbines_and_wake():
    simulation = dynsys.load(FILE.with_name("farm-simulation.nc"))
    assert (simulation.plant.farm.turbine.name, simulation.plant.control) == ("V80", "yaw")
    assert_allclose(simulation.plant.greedy().total, simulation.steady_power["greedy"][-1])
    assert simulation.figure().axes
    run = dynsys.load(FILE.with_name("farm-run.nc"))
    assert_allclose(run.plant.greedy().total, run.greedy)
    assert run.captured_gain > 0.99
