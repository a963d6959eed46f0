"""Files of format 1, which every release must open. Never write them anew."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import discrete
import dynsys
import schemes
import windfarm

FOLDER = Path(__file__).with_name("format-1")
NETWORK = dynsys.Network(nx.path_graph(["a", ("b", 1), 3]))
PROBLEM = dynsys.Problem(dynsys.costs.Quadratic(np.ones((3, 1)), [[-3.0], [0], [0]]))
PAIR = windfarm.ParkPlant(windfarm.Farm([0, 400], [0, 0], 80))


@pytest.mark.parametrize(
    "name", ["trajectory", "solution", "comparison", "farm-run", "annual-energy", "methods"]
)
def test_each_kind_opens_plots_and_converts(name):
    result = dynsys.load(FOLDER / f"{name}.nc")
    assert result.plot().lines
    assert len(result.to_pandas()) > 1


def test_a_trajectory_continues():
    first = dynsys.load(FOLDER / "trajectory.nc")
    rest = dynsys.simulate(schemes.AverageConsensus(NETWORK, [0, 0, 0]), 1, x0=first)
    assert first.agents == NETWORK.nodes
    assert_allclose(rest["x"][-1], expm(-2 * NETWORK.laplacian.toarray()) @ [3, 0, 0], atol=1e-7)


def test_a_solution_continues_on_the_same_random_links():
    arguments = PROBLEM, dynsys.RandomLinks(NETWORK, 0.5), discrete.AugDGM(0.25)
    rest = discrete.solve(*arguments, 6, x0=dynsys.load(FOLDER / "solution.nc"))
    assert_allclose(rest.x, discrete.solve(*arguments, 10, seed=7).x)


def test_the_studies_keep_their_numbers():
    assert_allclose(dynsys.load(FOLDER / "comparison.nc")["messages"], [[[0, 4, 8]]])
    assert dynsys.load(FOLDER / "farm-run.nc").optimal == pytest.approx(PAIR.optimal().total)
    assert dynsys.load(FOLDER / "methods.nc").greedy == pytest.approx(PAIR.greedy().total)
    assert dynsys.load(FOLDER / "annual-energy.nc").greedy == pytest.approx(
        8760 * PAIR.greedy().total
    )


def test_a_store_resumes(tmp_path):
    store = shutil.copytree(FOLDER / "store", tmp_path / "store")
    assert dynsys.sweep(lambda k: 0, {"k": [2, 3]}, store=store).value.values.tolist() == [4, 9]
