import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model, svm

import discrete
import dynsys


def test_every_algorithm_meets_the_same_links(problem, network):
    algorithms = [discrete.AugDGM(), discrete.AsynDGM(), discrete.DFBBS()]
    result = discrete.compare(
        problem, dynsys.RandomLinks(network, 0.5), algorithms, 300, repeats=4, seed=0
    )
    sent = result["messages"]
    assert sent.shape[:2] == (3, 4)
    assert (sent == sent[0]).all()
    assert len(set(sent[0, :, -1])) > 1


def test_a_run_that_diverges_leaves_the_others(problem, network, tmp_path):
    with pytest.warns(dynsys.AssumptionWarning):
        result = discrete.compare(
            problem, network, [discrete.EXTRA(9.0), discrete.EXTRA(), discrete.DGD()]
        )
    result.save(tmp_path / "c.nc")
    loaded = dynsys.load(tmp_path / "c.nc")
    table, alone = loaded.table(), discrete.solve(problem, network, discrete.EXTRA())
    assert table.diverged.to_dict() == {"EXTRA 1": 1, "EXTRA 2": 0, "DGD": 0}
    reached = alone.iteration[
        np.flatnonzero(alone["distance"] > 1e-6 * alone["distance"][0]).max() + 1
    ]
    assert table.iterations.tolist() == [np.inf, reached, np.inf]
    assert table.gradients["EXTRA 2"] == 8 * reached
    labels = [line.get_label() for line in loaded.plot(against="gradients").lines]
    assert labels == ["EXTRA 1 (diverged)", "EXTRA 2", "DGD"]
    assert "EXTRA 2" in repr(loaded)
    assert len(loaded.to_pandas()) == len(alone.iteration)


def test_processes_give_the_same_numbers(problem, network):
    arguments = problem, dynsys.RandomLinks(network, 0.5), {"mine": discrete.AsynDGM()}, 100
    here, there = (discrete.compare(*arguments, repeats=3, seed=1, workers=n) for n in (1, 2))
    assert_array_equal(here["distance"], there["distance"])


@pytest.fixture
def data(tmp_path):
    frame = datasets.load_diabetes(as_frame=True).frame[["bmi", "bp", "target"]].iloc[:120]
    frame.assign(note="x").to_csv(tmp_path / "data.csv", index=False, sep=";", decimal=",")
    classes = frame.assign(target=np.where(frame.target > 140, "ill", "well"))
    classes.to_csv(tmp_path / "classes.csv", index=False)
    X = frame.values[:, :2]
    return tmp_path, (X - X.mean(axis=0)) / X.std(axis=0), frame.target.values


@pytest.mark.parametrize("case", ["plain", "lasso", "logistic", "svm"])
def test_the_command_agrees_with_scikit_learn(case, data, command):
    folder, X, y = data
    file, options, name, model = {
        "plain": (
            "data",
            ["--link-loss", 0.3, "--repeats", 2],
            "AsynDGM",
            linear_model.LinearRegression(),
        ),
        "lasso": (
            "data",
            ["--l1", 600, "--graph", "star"],
            "PGEXTRA",
            linear_model.Lasso(5.0, tol=1e-12),
        ),
        "logistic": (
            "classes",
            ["--ridge", 0],
            "NIDS",
            linear_model.LogisticRegression(C=np.inf, tol=1e-10),
        ),
        "svm": (
            "classes",
            ["--loss", "svm", "--algorithms", "dpda-s", "--iterations", 50_000],
            "DPDAS",
            svm.SVC(kernel="linear", tol=1e-9),
        ),
    }[case]
    status, out, _ = command(
        "compare", folder / f"{file}.csv", "--target", "Target", "--agents", 4, "--json", *options
    )
    model.fit(X, y if file == "data" else y <= 140)
    assert status == 0
    assert_allclose(
        json.loads(out)["algorithms"][name]["coefficients"],
        np.append(model.coef_, model.intercept_),
        atol=1e-4,
    )


def test_the_command_prints_a_table_and_writes_its_files(data, command):
    status, out, err = command(
        "compare", data[0] / "data.csv", "--target", "target", "--out", data[0] / "o"
    )
    assert (status, "DFBBS" in out, "left out: note" in err) == (0, True, True)
    assert sorted(path.suffix for path in (data[0] / "o").iterdir()) == [".csv", ".nc", ".png"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "price"], "no column named 'price'"),
        (["--target", "target", "--agents", 500], "too few"),
        (["--target", "target", "--loss", "logistic"], "two classes"),
        (["--target", "target", "--algorithms", "SGD"], "must be among"),
        (["--target", "target", "--l1", 1, "--algorithms", "EXTRA"], "ignore the regularizer"),
    ],
)
def test_bad_input_on_the_command_line(options, message, data, command):
    status, out, err = command("compare", data[0] / "data.csv", *options)
    assert (status, out) == (1, "")
    assert message in err
