"""Mistakes whose message must name the right remedy."""

from pathlib import Path

import numpy as np
import pytest

import discrete
import dynsys
import schemes

NETWORK = dynsys.graphs.random_geometric(5, seed=0)
A = np.random.default_rng(0).standard_normal((5, 30, 3))


@pytest.mark.parametrize("path", ["run.nc", Path("run")])
def test_a_file_in_place_of_the_run_to_continue(path):
    with pytest.raises(dynsys.InputError, match=r"dynsys\.load"):
        discrete.solve(None, NETWORK, discrete.AverageConsensus(), x0=path)
    with pytest.raises(dynsys.InputError, match=r"dynsys\.load"):
        dynsys.simulate(schemes.AverageConsensus(NETWORK, np.ones(5)), 1, x0=path)


def test_measurements_are_no_classes():
    with pytest.raises(dynsys.InputError, match="LeastSquares"):
        dynsys.costs.Multinomial(A, A[:, :, 0])
    halves = np.sign(A[:, :, 0]) / 2
    assert dynsys.costs.Multinomial(A, halves, classes=[-0.5, 0.5]).dimension == 6
    assert dynsys.costs.Multinomial(A, 2 * halves).dimension == 6


@pytest.mark.parametrize(("batch", "is_random"), [(29, True), (30, False), (50, False)])
def test_a_batch_of_all_rows_is_not_blamed_for_noise(batch, is_random):
    problem = dynsys.Problem(dynsys.costs.LeastSquares(A, A[:, :, 0]))
    run = discrete.solve(problem, NETWORK, discrete.DGD(), 3, batch=batch, seed=0)
    assert "They are still" in run.message
    assert ("Random gradients" in run.message) == is_random
