"""What a point may return or do, and workers that are never out of date."""

import importlib
import os
import resource
import subprocess
import sys
import threading

import filelock
import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import dynsys
import plants

pytestmark = pytest.mark.slow

TWO = {"k": [1, 2]}


def values(function):
    return dynsys.sweep(function, TWO, workers=2).value.values.tolist()


def test_labels_masks_and_dates_are_kept():
    def point(k):
        return {
            "series": pd.Series({"p": 1.0, "q": 2.0}).iloc[:: 3 - 2 * k],
            "masked": np.ma.array([1, 99], mask=[0, 1]),
            "frame": pd.DataFrame({"size": [k], "name": ["x"]}, index=["row"]),
            **({"when": pd.Timestamp("2020-06-01 12:00", tz="Etc/GMT-2")} if k == 1 else {}),
        }

    found = dynsys.sweep(point, TWO, workers=1)
    assert_array_equal(found.series.sel(series_0="q"), [2, 2])
    assert_array_equal(found.masked, [[1, np.nan]] * 2)
    assert_array_equal(found.frame_size.sel(frame_0="row"), [1, 2])
    assert_array_equal(found.when, np.array(["2020-06-01T10:00", "NaT"], "M8[s]"))


def test_tuples_select_and_go_to_netcdf(tmp_path):
    grid = {"bounds": [(0, 1), (0, 2)], "limit": [None, 3]}
    found = dynsys.sweep(lambda bounds, limit: bounds[1], grid, workers=1)
    assert found.value.sel(bounds=(0, 2), limit=3) == 2
    found.to_netcdf(tmp_path / "s.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "s.nc").value.sel(bounds="(0, 2)", limit="None") == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_no_point_ends_the_others(workers):
    acts = {
        "first": lambda: 1,
        "exit": lambda: sys.exit(2),
        "returns a lock": threading.Lock,
        "ragged": lambda: [[1], [1, 2]],
        "holds a lock": lambda lock=threading.Lock(): lock,  # noqa: B008
        "last": lambda: 2,
    }
    with pytest.warns(RuntimeWarning, match="4 of 6 .* SystemExit: 2"):
        found = dynsys.sweep(lambda act: act(), {"act": acts}, workers=workers)
    assert_array_equal(found.value, [1, *[np.nan] * 4, 2])


def test_a_point_that_cannot_be_stored_is_returned(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.warns(RuntimeWarning, match="lacks 1 of"):
            found = dynsys.sweep(lambda k: np.ones(10**k), {"k": [5, 1]}, workers=1, store=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_array_equal(found.value.sum("value_0"), [1e5, 10])


def test_workers_follow_edits_folders_and_variables(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_model.py").write_text(
        "def f(k): import lazy_model; return k * lazy_model.K"
    )
    (tmp_path / "lazy_model.py").write_text("K = 1")
    model = importlib.import_module("edited_model")
    assert values(model.f) == [1, 2]
    (tmp_path / "lazy_model.py").write_text("K = 10")
    assert values(model.f) == [10, 20]
    (tmp_path / "edited_model.py").write_text("def f(k): return -k")
    assert values(importlib.reload(model).f) == [-1, -2]
    monkeypatch.chdir(tmp_path)
    assert values(lambda k: os.getcwd()) == [str(tmp_path)] * 2
    monkeypatch.setenv("SITE", "b")
    assert values(lambda k: os.environ["SITE"] + os.environ["VECLIB_MAXIMUM_THREADS"]) == ["b1"] * 2


def test_workers_compile_a_users_plant_once_until_it_changes():
    gain = 2.0
    double = numba.njit(lambda u: gain * u)
    plant = plants.StaticMap(double, inputs=1)

    def compilations(k):
        from numba.core import event

        with event.install_recorder("numba:run_pass") as passes:
            z = plant([1.0]) + plants.StaticMap(double, inputs=1)([1.0])
        return {"z": z[0], "compiled": bool(passes.buffer)}

    found = dynsys.sweep(compilations, {"k": range(8)}, workers=2)
    assert (found.z == 4).all()
    assert 1 <= found.compiled.sum() <= 2
    gain = 3.0
    double.recompile()
    assert values(lambda k: double(k)) == [3, 6]


def test_a_suspended_holder_of_the_compile_lock_is_not_waited_for(tmp_path):
    code = (
        "import dynsys; dynsys.sweep(lambda k: dynsys.costs.Quadratic([[k]]).value(1), {'k': [1]})"
    )
    folders = {"TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
    alive = tmp_path / f"dynsys-{os.getuid()}.alive"
    alive.touch()
    with filelock.FileLock(alive.with_suffix(".lock")):
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | folders, timeout=120, check=True
        )
    assert list(tmp_path.rglob("*.nbc"))
