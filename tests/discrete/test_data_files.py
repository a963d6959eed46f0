"""``dynsys compare`` on files as they come, against scikit-learn."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrete.studies import libsvm
from discrete.studies.data import problem_of, read_data

generator = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "id": np.arange(60),
        "size": generator.standard_normal(60),
        "town": generator.choice(["Ash", "Elm", "None"], 60),
        "floor": generator.integers(1, 4, 60),
        "price": generator.standard_normal(60),
    }
)


@pytest.fixture
def datasets():
    return pytest.importorskip("sklearn.datasets")


@pytest.fixture
def linear_model():
    return pytest.importorskip("sklearn.linear_model")


@pytest.fixture
def fit(command, tmp_path):
    def run(content, *options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        fixed = "--agents", 3, "--algorithms", "NIDS", "--json"
        status, out, err = command("compare", tmp_path / "data", *fixed, *options)
        assert not status, err
        found = json.loads(out)
        x = np.array(found["algorithms"]["NIDS"]["coefficients"])
        return x[..., :-1] / found["scales"], found, err

    return run


def test_gaps_categories_and_columns_left_out(fit, linear_model):
    frame = FRAME.assign(remark=[f"note {k}" for k in range(60)], rare=[1.0] + [np.nan] * 59)
    frame.loc[[3, 8], "size"], frame.loc[9, "town"], frame.loc[11, "price"] = np.nan, "?", np.nan
    options = "--target", "price", "--exclude", "id", "--categorical", "floor"
    slopes, found, err = fit(frame.to_csv(index=False), *options)
    whole = FRAME.drop([3, 8, 9, 11])
    X = pd.get_dummies(whole[["size", "town", "floor"]], columns=["town", "floor"], drop_first=True)
    assert_allclose(slopes, linear_model.LinearRegression().fit(X, whole["price"]).coef_, atol=1e-8)
    assert found["features"] == ["size", "town=Elm", "town=None", "floor=2", "floor=3"]
    assert "4 of 60 rows" in err
    assert "remark, rare" in err


@pytest.mark.parametrize(
    ("options", "features", "is_named"),
    [
        ((), ["size", "town=Elm", "town=None"], True),
        (("--categorical", "town"), ["size", "town=Elm", "town=None"], False),
        (("--exclude", "town"), ["size"], False),
    ],
)
def test_text_taken_for_categories_is_named(fit, options, features, is_named):
    text = FRAME[["size", "town", "price"]].to_csv(index=False)
    _, found, err = fit(text, "--target", "price", *options)
    assert found["features"] == features
    assert ("town" in err) == is_named


@pytest.mark.parametrize("target", ["5", "last"])
def test_no_header_and_several_classes(fit, target, datasets, linear_model):
    iris = datasets.load_iris()
    labels = iris.target_names[iris.target]
    text = pd.DataFrame(iris.data).assign(kind=labels).to_csv(index=False, header=False)
    slopes, found, _ = fit(text, "--target", target, "--split", "label")
    X = np.column_stack([(iris.data - found["means"]) / found["scales"], np.ones(150)])
    model = linear_model.LogisticRegression(fit_intercept=False, tol=1e-12, solver="newton-cg")
    assert_allclose(slopes * found["scales"], model.fit(X, labels).coef_[:, :-1], atol=1e-6)
    assert (found["rows"], found["classes"]) == (150, list(iris.target_names))


@pytest.mark.parametrize(("zero_based", "pack"), [(True, bytes), (False, gzip.compress)])
def test_libsvm(fit, tmp_path, zero_based, pack, datasets, linear_model):
    X, y = generator.random((40, 4)) * (generator.random((40, 4)) < 0.6), generator.random(40)
    path = str(tmp_path / "plain")
    datasets.dump_svmlight_file(X, y, path, zero_based=zero_based, comment="A", query_id=[1] * 40)
    slopes, found, _ = fit(pack((tmp_path / "plain").read_bytes()))
    assert_allclose(slopes, linear_model.LinearRegression().fit(X, y).coef_, atol=1e-8)
    assert found["features"][0] == str(int(not zero_based))


def test_a_split_by_label_gives_each_agent_one_class(tmp_path):
    (tmp_path / "data").write_text("".join(f"{k % 3} 1:1\n" for k in range(30)))
    data = read_data(tmp_path / "data", None, "multinomial", standardize=True)
    problem = problem_of(data, 3, ridge=None, l1=0.0, seed=0, by_label=True)
    assert_allclose(problem.cost.gradient(0.0)[:, ::2], 10 * (1 / 3 - np.eye(3)))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("1 1:2\n0 1:3\n1 2:x\n", (), "row 3"),
        ("1 1:2 1:3\n0 1:3\n", (), "each index once"),
        ("1 1:2\n0 1:3\n", ("--target", "y"), "LIBSVM"),
        ("a,b\n1,2\n3,4\n", (), "--target"),
        ("a,b\n1,2\n3,4\n", ("--target", "b", "--exclude", "c"), "no column named 'c'"),
        ("a,b,c\n1,,1\n,4,1\n", ("--target", "c"), "every row"),
    ],
)
def test_bad_files(command, tmp_path, text, options, words):
    (tmp_path / "data").write_text(text)
    status, _, err = command("compare", tmp_path / "data", *options)
    assert status
    assert words in err


def test_spaces_after_commas_and_a_short_first_line(fit):
    rows = [f"{k}, {'?' if k < 3 else 'ab'[k % 2]}, {'<>'[k % 3 == 0]}50K" for k in range(30)]
    found = fit("\n".join(["age, work, income", *rows]), "--target", "income")[1]
    assert (found["features"], found["rows"]) == (["age", "work=b"], 27)
    rows = [f"{k},{k % 7},{k % 5},{k % 3},{k % 2}" for k in range(30)]
    assert fit("\n".join(["30,4,malignant", *rows]), "--target", "last")[1]["rows"] == 30


def test_spellings_of_one_class(fit):
    rows = (f"{k},{('low', 'High', 'low.', 'high')[k % 4]}" for k in range(20))
    _, found, err = fit("\n".join(["x,y", *rows]), "--target", "y")
    assert (found["classes"], "'low.' counts as 'low'" in err) == (["High", "low"], True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_libsvm_wherever_its_sample_is_cut(encoding, tmp_path, monkeypatch):
    line = " ".join(f"{k}:-1.5e-{k}" for k in range(1, 9))
    (tmp_path / "data").write_text(f"1 {line} # é€\n-1 {line}\n", encoding)
    for size in range(30, (tmp_path / "data").stat().st_size + 1):
        monkeypatch.setattr(libsvm, "_SAMPLE_BYTES", size)
        data = read_data(tmp_path / "data", None, None, standardize=False)
        assert_allclose(data.features.toarray(), [-1.5 / 10.0 ** np.arange(1, 9)] * 2)
