"""Sparse, wide and labelled data, and several classes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import datasets, linear_model

from dynsys import InputError, Problem, costs, prox

generator = np.random.default_rng(0)


def blocks(counts, d):
    A = [generator.standard_normal((n, d)) * (generator.random((n, d)) < 0.3) for n in counts]
    return A, [generator.integers(2, size=n) for n in counts]


@pytest.mark.parametrize("kind", ["LeastSquares", "Logistic", "Huber", "Multinomial"])
def test_sparse_blocks_equal_dense_ones(kind):
    A, b = blocks([20, 0, 3, 9], 3)
    forms = [sparse.csr_matrix, sparse.coo_array, sparse.csc_array, np.asarray]
    mixed = [form(block) for form, block in zip(forms, A, strict=True)]
    dense, thin = (getattr(costs, kind)(each, b, ridge=0.1) for each in (A, mixed))
    x = generator.standard_normal((4, dense.dimension))
    for ask in (
        lambda cost: cost.value(x),
        lambda cost: cost.gradient(x),
        lambda cost: cost.prox(x, 0.7),
        lambda cost: [cost.lipschitz, cost.strong_convexity],
        lambda cost: Problem(cost).optimum().x,
        lambda cost: Problem(cost, regularizer=prox.L1(0.05)).optimum().x,
    ):
        assert_allclose(ask(thin), ask(dense), atol=1e-10)


def test_large_sparse_data_agrees_with_scikit_learn_and_stays_sparse():
    X = sparse.random_array((1500, 40_000), density=5e-4, rng=generator, format="csr")
    y = X @ generator.standard_normal(40_000) > 0
    parts = np.array_split(np.arange(1500), 3)
    costs.Logistic([X[:1]], [y[:1]]).gradient(0.0)
    tracemalloc.start()
    cost = costs.Logistic([X[part] for part in parts], [y[part] for part in parts], ridge=1 / 3)
    x, peak = Problem(cost).optimum().x, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    fit = linear_model.LogisticRegression(fit_intercept=False, tol=1e-12, solver="newton-cg")
    assert_allclose(x, fit.fit(X, y).coef_[0], atol=1e-7)
    assert peak < 1500 * 40_000 * 8 / 5
    top = np.linalg.eigvalsh((X[:500] @ X[:500].T).toarray())[-1]
    assert cost.lipschitz[0] == pytest.approx(top / 4 + 1 / 3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_prox_of_wide_data(form):
    (A, b), step = blocks([5, 0, 12], 300), np.array([0.1, 1.0, 30.0])
    cost, v = costs.LeastSquares(list(map(form, A)), b, ridge=0.2), generator.random((3, 300))
    z = cost.prox(v, step)
    assert_allclose(cost.gradient(z) + (z - v) / step[:, None], 0, atol=1e-11)
    assert sum(np.size(part) for part in cost.spec.prox(step, None).data) < 300**2 / 10


def test_multinomial_agrees_with_scikit_learn():
    iris = datasets.load_iris()
    labels = iris.target_names[iris.target]
    cost = costs.Multinomial(np.split(iris.data, 3), np.split(labels, 3), ridge=1 / 3)
    fit = linear_model.LogisticRegression(fit_intercept=False, tol=1e-12, solver="newton-cg")
    fit.fit(iris.data, labels)
    assert list(cost.classes) == list(fit.classes_)
    assert_allclose(Problem(cost).optimum().x.reshape(3, 4), fit.coef_, atol=1e-7)
    by_cvxpy = Problem(cost, regularizer=[prox.Box(-99, 99), None, None]).optimum().x
    assert_allclose(by_cvxpy.reshape(3, 4), fit.coef_, atol=1e-4)
    assert np.isfinite(cost.value(1e6 * np.arange(12))).all()


def test_data_frames_are_aligned():
    A, b = blocks([6, 6], 3)
    frames = [pd.DataFrame(block, columns=list("abc")) for block in A]
    for other in frames[1][list("cab")], frames[1][list("bca")].astype(pd.SparseDtype(float, 0)):
        cost = costs.LeastSquares([frames[0], other], b)
        assert_allclose(cost.gradient([1, 2, 3]), costs.LeastSquares(A, b).gradient([1, 2, 3]))
    with pytest.raises(InputError, match="differs in 'c', 'z'"):
        costs.LeastSquares([frames[0], frames[1].rename(columns={"c": "z"})], b)
    with pytest.warns(UserWarning, match="different orders"):
        costs.LeastSquares(frames, [pd.Series(each)[::-1] for each in b])


def test_a_gram_matrix_in_single_precision():
    B = generator.standard_normal((6, 3, 11)).astype(np.float32)
    cost = costs.Quadratic(B.mT @ B)
    assert not cost.strong_convexity.any()
    assert_allclose(cost.gradient(1.0), (B.mT @ B).sum(axis=2), atol=1e-4)
    with pytest.raises(InputError, match="not convex"):
        costs.Quadratic(B.mT @ B - np.float32(0.01) * np.eye(11, dtype=np.float32))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: costs.Logistic(sparse.eye_array(4), [0, 1, 0, 1]), "array_split"),
        (lambda: costs.Logistic([sparse.eye_array(2) * np.nan], [[0, 1]]), "finite"),
        (lambda: costs.Logistic([np.eye(3)], [[0, 1, 2]]), "Multinomial"),
        (lambda: costs.Multinomial([np.eye(2)], [[0, np.nan]]), "no class"),
        (lambda: costs.Multinomial([np.eye(2)], [[0, 5]], classes=[0, 1]), "no class"),
        (lambda: costs.Multinomial([np.eye(2)], [[1, 1]]), "two or more"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(InputError, match=words):
        build()
