"""A store is never stale, and a resumed sweep is an unbroken one."""

import datetime
import functools
import json
import subprocess
import sys
import tempfile
import threading
import warnings
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import control
import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import discrete
import dynsys
import plants
import schemes
import windfarm
from dynsys.sweeps.digest import Digests

RING = dynsys.Network(nx.cycle_graph(4))


@dataclass(slots=True)
class Slotted:
    gain: float


class Private:
    def __init__(self, gain):
        self._gain, self._lock = gain, threading.Lock()


def static(k):
    return plants.StaticMap(lambda u: k * u, inputs=1)


MAKERS = {
    "lag": lambda k: plants.Lag(static(1), k),
    "closure": static,
    "jitted": lambda k: numba.njit(lambda u: k * u),
    "transfer function": lambda k: control.tf(k, [1, 1]),
    "graph": lambda k: nx.Graph([(0, 1, {"weight": k})]),
    "links": lambda k: dynsys.links.Noisy(dynsys.RandomLinks(RING, k / 4), 1.0),
    "problem": lambda k: dynsys.examples.lasso(seed=k),
    "custom": lambda k: dynsys.costs.Custom(lambda i, x: x - k, agents=4, dimension=1),
    "flow": lambda k: schemes.GradientFlow(dynsys.examples.least_squares(4, seed=k), RING),
    "farm": lambda k: windfarm.ParkPlant(windfarm.load("thesis-4x3"), wind_speed=7.0 + k),
    "algorithm": lambda k: discrete.DGD(0.1, subgradient=k > 1),
    "frame": lambda k: pd.DataFrame({"a": [1.0]}, index=[f"row {k}"]),
    "dataset": lambda k: xr.Dataset({"a": ("x", [1.0])}, {"x": [k]}),
    "text": lambda k: {"mode": "ab"[k - 1]},
    "set": lambda k: {"a", "b", str(k)},
    "shape": lambda k: np.zeros((k, 2 // k)),
    "mask": lambda k: np.ma.array([1.0, 2.0], mask=[0, k - 1]),
    "date": lambda k: datetime.date(2020, 1, k),
    "fraction": lambda k: Fraction(1, k),
    "path": lambda k: Path(f"site{k}"),
    "partial": lambda k: functools.partial(np.round, decimals=k),
    "generator": np.random.default_rng,
    "slots": Slotted,
    "private": Private,
}


def use(value):
    if isinstance(value, dynsys.Problem):
        discrete.solve(value, dynsys.Network(nx.cycle_graph(value.agents)), discrete.DFBBS(), 1)
    elif isinstance(value, dynsys.System):
        value.evaluate(dict.fromkeys(value.inputs, 0.3))
    elif isinstance(value, nx.Graph):
        dynsys.Network(value)
    elif isinstance(value, dynsys.costs.Cost):
        return value.lipschitz
    return 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAKERS)
def test_any_change_of_a_value_is_noticed_and_its_use_is_none(kind, tmp_path):
    first, again, other = (MAKERS[kind](k) for k in (1, 1, 2))
    for value in first, first, again:
        dynsys.sweep(use, {"value": {"base": value}}, store=tmp_path)
    with pytest.raises(dynsys.InputError, match=r"the value 'base' of value has changed.*rerun"):
        dynsys.sweep(use, {"value": {"base": other}}, store=tmp_path)


@pytest.mark.slow
def test_digests_are_the_same_in_another_process():
    code = (
        "import json; from tests.dynsys.sweeps.test_stores import *; "
        "print(json.dumps({kind: Digests().of(make(1)) for kind, make in MAKERS.items()}))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert json.loads(run.stdout) == {kind: Digests().of(make(1)) for kind, make in MAKERS.items()}


SCRIPT = """
calls, GAIN, settings = [], 2, {"offset": 0}
def helper(k): return GAIN * k
def f(k):
    calls.append(k)
    return helper(k) + settings["offset"]
"""


@pytest.mark.parametrize(
    ("old", "new", "reason", "values"),
    [
        ("2, {", "3, {", "'helper'", [3, 6]),
        ("GAIN * k", "GAIN + k", "'helper'", [3, 4]),
        (": 0}", ": 1}", "'settings'", [3, 5]),
        ("return helper", "return -helper", "the function has", [-2, -4]),
    ],
)
def test_a_changed_function_is_noticed(tmp_path, old, new, reason, values):
    def run(script, **options):
        exec(script, scope := {"__name__": "__main__"})
        found = dynsys.sweep(scope["f"], {"k": [1, 2]}, store=tmp_path, workers=1, **options)
        dynsys.sweep(scope["f"], {"k": [1, 2]}, store=tmp_path, workers=1)
        return found.value.values.tolist(), scope["calls"]

    assert run(SCRIPT) == ([2, 4], [1, 2])
    assert run(f"# a comment\nUNUSED = 1\n{SCRIPT}") == ([2, 4], [])
    with pytest.raises(dynsys.InputError, match=reason):
        run(SCRIPT.replace(old, new))
    assert run(SCRIPT.replace(old, new), if_changed="rerun") == (values, [1, 2])
    assert run(SCRIPT, if_changed="keep") == (values, [])


def test_only_the_points_of_a_changed_value_run_again(tmp_path):
    calls = []
    for high in 2, 3:
        grid = {"v": {"low": 1, "high": high}, "k": [0, 10]}
        options = {"store": tmp_path, "workers": 1, "if_changed": "rerun"}
        found = dynsys.sweep(lambda v, k: calls.append(v) or v + k, grid, **options)
    assert (found.value.values.tolist(), calls) == ([[1, 11], [3, 13]], [1, 1, 2, 2, 3, 3])


def test_dates_in_a_store_without_marks(tmp_path):
    def dated(k):
        times = pd.date_range(f"2020-01-0{k}", periods=2)
        return xr.Dataset({"a": ("time", [1.0, k]), "b": times[1] - times[0]}, {"time": times})

    unbroken = dynsys.sweep(dated, {"k": [1, 2]}, store=tmp_path, workers=1)
    for k in (1, 2):
        dated(k).assign_attrs(dynsys_format=1).to_netcdf(
            tmp_path / f"point-{k - 1}.nc", engine="h5netcdf"
        )
    xr.testing.assert_identical(dynsys.sweep(dated, {"k": [1, 2]}, store=tmp_path), unbroken)


NUMBERS = arrays.arrays(
    st.sampled_from(["?", "i1", "u8", "i8", "f4", "f8", "c16"]),
    arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3),
)
DATES = st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2200, 1, 1))
LABELS = st.one_of(
    *(st.lists(kind, max_size=3) for kind in (st.integers(0, 3), st.text(max_size=2), DATES))
)
RETURNED = st.recursive(
    st.one_of(
        st.none(),
        NUMBERS,
        NUMBERS.map(lambda array: np.ma.array(array, mask=array == 0)),
        st.text(max_size=3),
        DATES,
        st.timedeltas(datetime.timedelta(-999), datetime.timedelta(999)),
        LABELS.map(lambda labels: pd.Series(np.arange(len(labels)), labels)),
        LABELS.map(lambda labels: pd.DataFrame({"label": labels, "size": len(labels)})),
    ),
    lambda inner: st.dictionaries(
        st.sampled_from(["a", "k", "error", "a/b", ""]), inner, max_size=2
    ),
    max_leaves=3,
)


@pytest.mark.slow
@given(st.lists(RETURNED, min_size=3, max_size=3), st.sets(st.integers(0, 2)))
def test_a_resumed_sweep_equals_an_unbroken_one(returned, lost):
    with tempfile.TemporaryDirectory() as store, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = functools.partial(dynsys.sweep, lambda k: returned[k], {"k": range(3)}, workers=1)
        unbroken = run(store=store)
        for k in lost:
            Path(store, f"point-{k}.nc").unlink(missing_ok=True)
        xr.testing.assert_identical(run(store=store), unbroken)
    assert not [
        each
        for each in caught
        if "store lacks" in str(each.message) or "again" in str(each.message)
    ]


def test_points_that_were_kept_can_still_be_run_again(tmp_path):
    def run(factor, **options):
        grid = {"k": [1, 2]}
        found = dynsys.sweep(lambda k: factor * k, grid, store=tmp_path, workers=1, **options)
        return found.value.values.tolist()

    assert run(1) == [1, 2]
    (tmp_path / "point-1.nc").unlink()
    assert run(5, if_changed="keep") == run(5) == [1, 10]
    written = (tmp_path / "point-1.nc").stat().st_mtime_ns
    assert run(5, if_changed="rerun") == [5, 10]
    assert (tmp_path / "point-1.nc").stat().st_mtime_ns == written


def test_a_change_is_noticed_in_a_long_chain_and_in_a_cycle_through_a_set():
    def chain(k):
        return functools.reduce(lambda inner, _: [inner], range(900), k)

    def cycle(k):
        owner = Private(k)
        owner.friends = {owner}
        return owner

    for make in chain, cycle:
        assert Digests().of(make(1)) == Digests().of(make(1)) != Digests().of(make(2))
