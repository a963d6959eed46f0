"""Files of format 1, which every release must open. Never write them anew."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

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


@pytest.mark.parametrize(
    ("value", "digest"),
    [
        (dynsys.Network(nx.path_graph(3)), "0db1f3880e57"),
        (dynsys.RandomLinks(dynsys.Network(nx.path_graph(3)), 0.5), "25817f9c0c10"),
        (dynsys.Problem(PROBLEM.cost, regularizer=dynsys.prox.L1(0.5)), "6a0f179ee1e8"),
        (discrete.AugDGM(0.25), "272f78036db6"),
        (schemes.Sinusoids(0.5, [1.0, 2.0]), "a464c28be998"),
        (schemes.LowPass(2, 0.5), "e3b0c44298fc"),
        (
            schemes.SampledDSPA(None, schemes.Sinusoids(0.5, [1.0]), theta0=0.0, gain=0.25),
            "63d64459d2b6",
        ),
        (PAIR.farm, "a895a88baf0e"),
        (PAIR, "7715678dfb5d"),
        (windfarm.WindRose([0, 180], [1, 3], speed=8.0), "e63bcf1db072"),
        (SimpleNamespace(spec=[1.0, 2.0]), "dc91ce9a50dd"),
    ],
)
def test_a_store_knows_a_grid_of_objects_by_the_same_digest(value, digest, tmp_path):
    """A new public attribute that holds numbers would make earlier stores look foreign."""
    dynsys.sweep(lambda a: 0, {"a": {"label": value}}, store=tmp_path)
    assert json.loads((tmp_path / "grid.json").read_text())["digest"].startswith(digest)
