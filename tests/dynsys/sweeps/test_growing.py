"""A store whose grid gains values."""

import os

import numpy as np
import pytest

import dynsys

SMALL, LARGE = {"a": [1, 3], "b": [10, 20]}, {"a": [0, 1, 2, 3], "b": [20, 10]}


@pytest.fixture
def sweep(tmp_path):
    def point(a, b, rng):
        with open(tmp_path / "calls", "a") as calls:
            calls.write(".")
        return np.sum(a) + b + rng.random()

    def run(grid, store=tmp_path / "store", **options):
        (tmp_path / "calls").write_text("")
        data = dynsys.sweep(point, grid, store=store, workers=1, **options)
        return data, len((tmp_path / "calls").read_text())

    return run


def test_only_the_new_points_are_computed(sweep):
    sweep(SMALL)
    with pytest.raises(dynsys.InputError, match=r"part of this one.*if_changed='rerun'"):
        sweep(LARGE)
    grown, calls = sweep(LARGE, if_changed="rerun")
    assert calls == 4
    assert grown.identical(sweep(LARGE, store=None)[0])
    again, calls = sweep(LARGE)
    assert (calls, again.identical(grown)) == (0, True)
    for other, seed in (SMALL, 0), ({**LARGE, "b": [10, 20, 30]}, 1):
        with pytest.raises(dynsys.InputError, match="different grid or seed"):
            sweep(other, seed=seed, if_changed="rerun")


def test_a_value_that_changed_as_well_is_computed_again(sweep):
    sweep({"a": {"low": 1, "high": 3}, "b": [10]})
    grid = {"a": {"new": 0, "low": 1, "high": 4}, "b": [10]}
    assert sweep(grid, if_changed="keep")[1] == 1
    grid["b"] = [5, 10]
    data, calls = sweep(grid, if_changed="rerun")
    assert (calls, data.identical(sweep(grid, store=None)[0])) == (4, True)


@pytest.mark.parametrize("survives", range(8))
def test_a_kill_while_the_points_move_loses_none(sweep, monkeypatch, survives):
    sweep(SMALL)
    links, link = iter(range(survives)), os.link

    def dying(source, target):
        if next(links, None) is None:
            raise SystemExit
        link(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(os, "link", dying)
        sweep(LARGE, if_changed="rerun")
    grown, calls = sweep(LARGE, if_changed="rerun")
    assert (calls, grown.identical(sweep(LARGE, store=None)[0])) == (4, True)
