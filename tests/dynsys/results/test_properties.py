"""Any result survives saving and loading, and a continued run equals an unbroken one."""

import tempfile
from pathlib import Path

import networkx as nx
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
import plants
from dynsys import links

pytestmark = pytest.mark.filterwarnings("ignore::dynsys.AssumptionWarning")
PLAIN = st.one_of(st.integers(), st.text(max_size=4), st.floats(allow_nan=False))
NODES = st.lists(PLAIN | st.tuples(PLAIN, PLAIN), min_size=4, max_size=4, unique=True)
LINKS = st.sampled_from(
    [
        lambda network: network,
        lambda network: links.Bursty(network, 0.6, outage=3),
        lambda network: links.Noisy(links.Gossip(network), 0.1),
        lambda network: links.Delayed(network, (0, 2)),
        lambda network: links.Messages(network, threshold=0.1),
        lambda network: links.Compressed(network, 1, "rand-k"),
    ]
)
ALGORITHMS = st.sampled_from(["DSM", "DFBBS", "NIDS", "AsynDGM", "PushDIGing", "DPDAD", "GTSAGA"])
PROBLEM = dynsys.examples.least_squares(4, seed=0)


def reloaded(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "run.nc"))
        loaded = dynsys.load(Path(folder, "run.nc"))
    xr.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    return loaded


@pytest.mark.slow
@given(NODES, LINKS, ALGORITHMS, st.integers(0, 12), st.integers(0, 2**70))
def test_iterations(nodes, wrap, name, pause, seed):
    network = dynsys.Network.from_adjacency(nx.to_numpy_array(nx.cycle_graph(4)), nodes=nodes)

    def run(count, **options):
        return discrete.solve(PROBLEM, wrap(network), getattr(discrete, name)(), count, **options)

    whole, first = run(12, seed=seed), reloaded(run(pause, seed=seed, record=["x", "distance"]))
    rest = run(12 - pause, x0=first)
    assert list(first.agents) == nodes
    assert_array_equal(rest.x, whole.x)
    assert_allclose(rest.x_average, whole.x_average, atol=1e-12)
    assert rest.statistics["numbers"] == whole.statistics["numbers"]


@pytest.mark.slow
@given(st.lists(st.text(max_size=5), min_size=1, max_size=3, unique=True), st.floats(0.01, 100))
def test_comparisons(labels, step):
    algorithms, ring = (
        dict.fromkeys(labels, discrete.EXTRA(step)),
        dynsys.Network(nx.cycle_graph(4)),
    )
    result = discrete.compare(PROBLEM, ring, algorithms, 40)
    assert reloaded(result).table().equals(result.table())


@pytest.mark.slow
@given(
    st.sampled_from([0.0, 0.3, 2.5]),
    st.sampled_from([0.0, 0.2]),
    st.sampled_from([None, "compiled"]),
    st.floats(0.1, 3.9),
)
def test_simulations(delay, noise, method, pause):
    plant = plants.Delayed(plants.Lag(plants.StaticMap(lambda u: u, inputs=1), 0.7), delay)
    plant = plants.Noisy(plant, noise, hold=0.5, seed=0) if noise else plant

    def derivative(z, d_u):
        d_u[:] = 1 - z

    loop = dynsys.feedback(
        plant, dynsys.Block("c", states={"u": [0.0]}, inputs={"z": 1}, derivative=derivative)
    )
    options = {"method": method, "rtol": 1e-8, "atol": 1e-10}
    first = reloaded(dynsys.simulate(loop, pause, **options))
    rest, whole = (
        dynsys.simulate(loop, (pause, 4), x0=first, **options),
        dynsys.simulate(loop, 4, **options),
    )
    assert_allclose(rest["u"][-1], whole["u"][-1], atol=1e-5)
