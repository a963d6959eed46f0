import csv
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dynsys
from dynsys.results.csv import unescape, write_csv
from dynsys.results.paths import atomic_path

NODES = [(0, 1), "b", 7]
PARAMETERS = {"bounds": (0.1, np.inf), "none": None, "by_node": {(0, 1): [1, 2]}, "$tuple": "β"}


@dataclass(frozen=True, slots=True)
class Toy(dynsys.Result, kind="tests.Toy"):
    dataset: xr.Dataset

    def _to_dataset(self):
        return self.dataset

    @classmethod
    def _from_dataset(cls, dataset):
        return cls(dataset)


def toy(samples=4):
    x = np.random.default_rng(0).normal(size=(samples, 3))
    return Toy(
        xr.Dataset(
            {
                "x": (("t", "agent"), x, {"units": "seconds", "shape": (3,)}),
                "m/s": ("t", np.arange(samples)),
                "awake": ("agent", [True, False, True]),
                "nothing": ("event", np.empty(0)),
            },
            {"t": np.linspace(0, 1, samples), "agent": np.fromiter(NODES, dtype=object)},
            {"parameters": PARAMETERS, "statistics": {}, "seed": 2**127 + 1, "ok": True, "s": ""},
        )
    )


@pytest.fixture
def saved(tmp_path):
    toy().save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def test_everything_comes_back(saved):
    loaded = dynsys.load(saved)
    assert type(loaded) is Toy
    xr.testing.assert_identical(loaded.dataset, toy().dataset)
    assert loaded.dataset.attrs["ok"] is True
    assert loaded.dataset.awake.dtype == bool


def test_the_expected_class_is_checked(saved):
    assert type(dynsys.load(saved, expect=Toy)) is Toy
    assert type(dynsys.load(saved, expect=dynsys.Result)) is Toy
    with pytest.raises(dynsys.InputError, match=r"holds a tests\.Toy, not the Trajectory"):
        dynsys.load(saved, expect=dynsys.Trajectory)
    for wrong in ("Toy", dict, toy()):
        with pytest.raises(dynsys.InputError, match="expect must be a class"):
            dynsys.load(saved, expect=wrong)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_alone_reads_the_file(saved, engine):
    pytest.importorskip({"netcdf4": "netCDF4"}.get(engine, engine))
    dataset = xr.load_dataset(saved, engine=engine, decode_timedelta=False)
    np.testing.assert_array_equal(dataset.x, toy().dataset.x)
    assert dataset.attrs["dynsys_format"] == 1
    assert json.loads(dataset.attrs["versions"])["numpy"] == np.__version__
    assert json.loads(dataset.attrs["seed"]) == 2**127 + 1


def test_saving_again_keeps_the_versions_of_the_run(tmp_path):
    old = toy().to_xarray().assign_attrs(versions='{"numpy": "1.0"}')
    old.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    assert dynsys.load(tmp_path / "old.nc").to_xarray().attrs["versions"] == '{"numpy": "1.0"}'


def test_exports_are_copies():
    result = toy()
    result.to_xarray().x.values[:] = 0
    xr.testing.assert_identical(result.dataset, toy().dataset)


def test_table_has_a_column_per_component(tmp_path):
    toy().to_csv(tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert list(table) == ["t", "x[(0, 1)]", "x[b]", "x[7]", "m/s"]
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(rows[:, 1:4], toy().dataset.x)


def test_text_stays_text_in_csv(tmp_path):
    names = ["=1+1", "@a", "-b", "'=c", "$x$", "[red]", 'a,"b"', "'t Zand"]
    write_csv(pd.DataFrame({"=name": names, "x": -1.5}), tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text("utf-8").splitlines())
    assert header == ["'=name", "x"]
    assert not any(name[0] in "=+-@" for name, _ in rows)
    assert [[unescape(name), x] for name, x in rows] == [[name, "-1.5"] for name in names]


@pytest.mark.parametrize("share", [0, 0.0005, 0.1, 0.5, 0.999])
def test_truncated_file(saved, share):
    data = saved.read_bytes()
    saved.write_bytes(data[: int(share * len(data))])
    with pytest.raises(dynsys.InputError, match=r"run\.nc is truncated or damaged"):
        dynsys.load(saved)


def test_a_flipped_bit_in_the_numbers_is_noticed(saved):
    data = bytearray(saved.read_bytes())
    data[data.index(toy().dataset.x.values[0].tobytes())] ^= 1
    saved.write_bytes(data)
    with pytest.raises(dynsys.InputError, match="damaged"):
        dynsys.load(saved)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({}, "not a run saved by dynsys"),
        ({"dynsys_format": "one"}, "not a run saved by dynsys"),
        ({"dynsys_format": 5}, "format 5.*Upgrade"),
        ({"dynsys_format": 1, "kind": "this.s"}, "no installed package"),
        ({"dynsys_format": 1, "kind": "dynsys.load"}, "no installed package"),
        ({"dynsys_format": 1, "kind": "tests.Toy"}, "not a complete tests.Toy"),
    ],
)
def test_foreign_and_newer_files(tmp_path, attributes, message):
    xr.Dataset({"a": 1.0}, attrs=attributes).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(dynsys.InputError, match=message):
        dynsys.load(tmp_path / "a.nc")
    assert "this" not in sys.modules


def test_other_things_than_netcdf(tmp_path):
    (tmp_path / "a.nc").write_text("x,y\n1,2\n")
    for path, message in [("a.nc", "not a netCDF"), ("b.nc", "not exist"), (".", "not a file")]:
        with pytest.raises(dynsys.InputError, match=message):
            dynsys.load(tmp_path / path)
    with pytest.raises(dynsys.InputError, match="is a folder"):
        toy().save(tmp_path)


@pytest.mark.parametrize("method", ["save", "to_csv"])
def test_full_disk_leaves_the_earlier_file(saved, method):
    resource = pytest.importorskip("resource")
    before, limits = saved.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"[/\\]run\.nc"):
            getattr(toy(20_000), method)(saved)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_interrupted_save_leaves_the_earlier_file(saved, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        toy(9).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_writer_leaves_the_earlier_file(saved):
    before = saved.read_bytes()
    code = (
        "import os, sys; from dynsys.results.paths import atomic_path\n"
        "with atomic_path(sys.argv[1]) as p: p.write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, saved]).returncode == -signal.SIGKILL
    assert saved.read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_are_kept_and_folders_made(saved):
    link = saved.with_name("link.nc")
    link.symlink_to(saved)
    saved.chmod(0o640)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert (saved.read_text(), saved.stat().st_mode & 0o777) == ("new", 0o640)
    toy().save(saved.parent / "a" / "b" / "run.nc")
    assert type(dynsys.load(saved.parent / "a" / "b" / "run.nc")) is Toy
