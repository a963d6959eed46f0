import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import discrete
import dynsys

GRID = {"scale": [0.5, 2.0, 3.0], "seed": range(2)}


@pytest.fixture(scope="module")
def experiment():
    network = dynsys.RandomLinks(dynsys.Network(nx.cycle_graph(5)), 0.5)
    return lambda scale, seed, rng: {
        "draw": scale * rng.random(),
        "run": discrete.solve(
            None, network, discrete.AverageConsensus(), 9, x0=rng.random(5), seed=seed
        ),
    }


@pytest.fixture(scope="module")
def serial(experiment):
    return dynsys.sweep(experiment, GRID, workers=1)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_scalars_arrays_and_labels():
    found = dynsys.sweep(
        lambda a, b: a * np.arange(b), {"a": [1, 10], "b": {"two": 2, "three": 3}}, workers=1
    )
    assert found.value.dims == ("a", "b", "value_0")
    assert_array_equal(found.value.sel(a=10), [[0, 10, np.nan], [0, 10, 20]])
    assert dynsys.sweep(lambda a: a + 1, {"a": [1]}).value.item() == 2


def test_results_become_variables(serial):
    assert serial.run_distance.dims == ("scale", "seed", "iteration")
    assert_array_equal(serial.run_final_distance, serial.run_distance[..., -1])
    assert (serial.run_status == "limit reached").all()
    assert len(np.unique(serial.draw)) == 6


def test_streams_depend_on_the_seed_and_the_point_alone(experiment, serial):
    grid = {"seed": [1], "scale": [7.0, 3.0]}
    same, other = (dynsys.sweep(experiment, grid, seed=seed, workers=1).draw for seed in (0, 1))
    assert (
        same.sel(scale=3.0).item()
        == serial.draw.sel(scale=3.0, seed=1).item()
        != other.sel(scale=3.0).item()
    )


@pytest.mark.slow
def test_local_processes(experiment, serial):
    xr.testing.assert_identical(dynsys.sweep(experiment, GRID, workers=2), serial)
    threads = dynsys.sweep(
        lambda k: (os.getpid(), int(os.environ["NUMBA_NUM_THREADS"])), {"k": range(4)}, workers=2
    ).value
    assert os.getpid() not in threads[:, 0]
    assert (threads[:, 1] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["threads", "spawn"])
def test_executors(kind, experiment, serial):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        xr.testing.assert_identical(dynsys.sweep(experiment, GRID, executor=executor), serial)


@pytest.mark.slow
def test_a_dask_cluster(client, experiment, serial):
    xr.testing.assert_identical(dynsys.sweep(experiment, GRID, executor=client), serial)


@pytest.mark.slow
def test_the_commands_take_a_scheduler(client, command, tmp_path):
    (tmp_path / "d.csv").write_text(
        "a,b,y\n" + "".join(f"{k},{k * k % 7},{k % 3}\n" for k in range(20))
    )
    rose = [
        "windfarm",
        "rose",
        "thesis-4x3",
        "--rose",
        "lillgrund",
        "--scheme",
        "none",
        "--resolution",
        30,
    ]
    compare = [
        "compare",
        tmp_path / "d.csv",
        "--target",
        "y",
        "--agents",
        3,
        "--algorithms",
        "EXTRA",
    ]
    for arguments, pick in (
        (rose, lambda r: r["optimal_gwh"]),
        (compare, lambda r: r["algorithms"]["EXTRA"]["final"]),
    ):
        done = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        here, there = (
            command(*arguments, "--json", *more)[1]
            for more in ([], ["--scheduler", client.scheduler.address])
        )
        assert pick(json.loads(here)) == pick(json.loads(there))
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > done


def test_a_dask_worker_that_is_killed(client, tmp_path):
    def dies_once(k):
        if k == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return k * k

    assert_array_equal(
        dynsys.sweep(dies_once, {"k": range(8)}, executor=client).value, np.arange(8) ** 2
    )
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_failed_points_are_recorded_and_the_rest_go_on():
    def fragile(k):
        return os._exit(1) if k == 2 else object() if k == 4 else 1 / k

    with pytest.warns(RuntimeWarning, match="3 of 6 points.*ZeroDivisionError"):
        found = dynsys.sweep(fragile, {"k": range(6)}, workers=2)
    assert_array_equal(found.value, [np.nan, 1, np.nan, 1 / 3, np.nan, 0.2])
    assert "died" in found.error[2].item()
    assert "cannot hold" in found.error[4].item()


def test_ctrl_c_keeps_the_points_finished():
    with pytest.warns(RuntimeWarning, match="Not run"):
        found = dynsys.sweep(
            lambda k: signal.raise_signal(signal.SIGINT) if k == 2 else k,
            {"k": range(4)},
            workers=1,
        )
    assert_array_equal(found.value, [0, 1, np.nan, np.nan])


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    script = """
import dynsys, time
dynsys.sweep(lambda k: time.sleep(60 * (k > 2)) or k, {"k": range(6)}, store="s", workers=2)
"""
    process = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, start_new_session=True)
    while len(list(tmp_path.glob("s/point*"))) < 3 and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    found = dynsys.sweep(
        lambda k: -k, {"k": range(6)}, store=tmp_path / "s", workers=1, if_changed="keep"
    )
    assert_array_equal(found.value, [0, 1, 2, -3, -4, -5])


@pytest.mark.slow
def test_a_store_gives_back_what_was_computed(experiment, serial, tmp_path):
    dynsys.sweep(experiment, GRID, store=tmp_path, workers=1)
    kept = dynsys.sweep(lambda **_: 1 / 0, GRID, store=tmp_path, if_changed="keep")
    xr.testing.assert_identical(kept, serial)
    (tmp_path / "point-1-1.nc").write_bytes(b"")
    with pytest.warns(RuntimeWarning, match="run again"):
        again = dynsys.sweep(experiment, GRID, store=tmp_path, if_changed="keep")
        xr.testing.assert_identical(again, serial)
    for grid, seed in (({**GRID, "scale": [0.5, 2.0, 4.0]}, 0), (GRID, 1)):
        with pytest.raises(dynsys.InputError, match="different grid or seed"):
            dynsys.sweep(experiment, grid, seed=seed, store=tmp_path)


@pytest.mark.slow
def test_workers_compile_each_kernel_once(tmp_path):
    script = """
import dynsys, os, time
from dynsys.jit.draws import normal
folder = os.environ["NUMBA_CACHE_DIR"]
def point(k):
    open(f"{folder}/{k}", "w").close()
    while not os.path.exists(f"{folder}/{1 - k}"):  # both are in a process of their own
        time.sleep(0.01)
    normal(0, 0, k)
    return sum(normal.stats.cache_misses.values())
print(sorted(dynsys.sweep(point, {"k": range(2)}, workers=2).value.values.tolist()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        == "[0, 1]\n"
    )


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "must map"),
        ({"k": 3}, "list its values"),
        ({"k": [1, 1]}, "twice"),
        ({"j": [1]}, "does not fit"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(dynsys.InputError, match=message):
        dynsys.sweep(lambda k: k, grid)


def test_a_run_cut_short_by_ctrl_c_is_not_stored(tmp_path):
    def run(k):
        def press(*_):
            signal.raise_signal(signal.SIGINT)

        network = dynsys.Network(nx.path_graph(2))
        return discrete.solve(None, network, discrete.AverageConsensus(), x0=[0, k], callback=press)

    with pytest.warns(RuntimeWarning, match=r"Not run|interrupted"):
        dynsys.sweep(run, {"k": [1, 2]}, store=tmp_path, workers=1)
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"low": 1}, {"low": 10}),
        ([dynsys.Network(nx.path_graph(6))], [dynsys.Network(nx.star_graph(5))]),
        *[[[dynsys.examples.lasso(seed=seed)] for seed in range(2)]],
    ],
)
def test_a_store_tells_values_with_equal_labels_apart(first, second, tmp_path):
    for _ in range(2):
        dynsys.sweep(lambda v: getattr(v, "mixing_rate", 0), {"v": first}, store=tmp_path)
    with pytest.raises(dynsys.InputError, match="different grid"):
        dynsys.sweep(lambda v: 0, {"v": second}, store=tmp_path)


def test_odd_points_lose_nothing():
    returned = [np.ones(2), np.nan, 7.0]
    with pytest.warns(RuntimeWarning, match=r"1 of 3.*axes"):
        found = dynsys.sweep(
            lambda k: {"a": {"x": returned[k]}, "b": {"x": np.ones(3)}, "c": (k, "ok")},
            {"k": range(3)},
            workers=1,
        )
    assert_array_equal(found.a_x, [[1, 1], [np.nan] * 2, [np.nan] * 2])
    assert (found.b_x.shape, found.c_c0.values.tolist()) == ((3, 3), [0, 1, 2])
    assert {type(text) for text in found.c_c1.values} == {str}
    repeated = dynsys.sweep(
        lambda k: xr.DataArray([1, 2], {"t": [k, k]}), {"k": range(2)}, workers=1
    )
    assert repeated.t_label.values.tolist() == [[0, 0], [1, 1]]
