"""Local D-SPA on plants that are no farms."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dynsys
import plants
import schemes


@numba.njit
def _costs(u, past, targets, scale, t, z):
    """Each agent has a target, and would also follow the one before it."""
    z[:] = (u - targets[int(t > 2e4)]) ** 2
    z[1:] += 0.5 * (u[1:] - past[:-1]) ** 2
    z *= scale


def chain(n, delay=0.0, scale=1.0):
    targets = np.array([np.sin(np.arange(n)), np.cos(np.arange(n))])
    plant = dynsys.Block(
        "chain",
        inputs={"u": n},
        outputs={"z": n},
        delayed={"past": ("u", delay)},
        parameters={"targets": targets, "scale": scale},
        output=_costs,
        breakpoints=[2e4],
    )
    difference = np.diff(np.eye(n), axis=0)
    best = np.linalg.solve(np.eye(n) + 0.5 * difference.T @ difference, targets.T).T
    return plant, sparse.eye_array(n, k=-1), best


def local(influence, **settings):
    return schemes.LocalDSPA(influence, **{"theta0": 0.0, "bounds": (-2, 2)} | settings)


def run(plant, scheme, duration=None):
    return dynsys.simulate(dynsys.feedback(plant, scheme), duration or scheme.settling_time)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "scale"), [(5, 1.0), (5, 1e-9), (300, 1e6)])
def test_settles_as_soon_at_any_size_and_in_any_unit(n, scale):
    plant, influence, best = chain(n, scale=scale)
    scheme = local(influence)
    assert np.unique(scheme.frequencies).size == 2
    assert_allclose(scheme.set_point(run(plant, scheme)), best[0], atol=0.02)


@pytest.mark.slow
def test_stays_at_rest_without_noise():
    plant, influence, best = chain(100)
    result = run(plant, local(influence), 1.9e4)
    assert np.abs(result["theta"][result.t > 2000] - best[0]).max() < 1e-3


@pytest.mark.slow
def test_a_narrow_valley_does_not_make_it_swing():
    targets, difference = np.sin(np.arange(6)) + 1, np.diff(np.eye(6), axis=0)
    costs = numba.njit(lambda u: (u - targets) ** 2 + 30 * np.append(0.0, u[1:] - u[:-1]) ** 2)
    scheme = local(np.eye(6, k=-1))
    result = run(plants.StaticMap(costs, 6), scheme, 10 * scheme.settling_time)
    best = np.linalg.solve(np.eye(6) + 30 * difference.T @ difference, targets)
    assert np.abs(result["theta"][result.t > 2 * scheme.settling_time] - best).max() < 0.02


def test_delays_are_allowed_for_when_known_to_a_tenth():
    plant, influence, best = chain(6, delay=20.0)
    for told in (18.0, 22.0):
        scheme = local(influence, delays=told * influence)
        assert_allclose(scheme.set_point(run(plant, scheme)), best[0], atol=0.02)
    untold = scheme.replace(delays=None)
    assert np.abs(run(plant, untold)["theta"][-1] - best[0]).max() > 0.1


def test_slow_and_late_messages():
    plant, influence, best = chain(6)
    scheme = local(influence, message_delay=40.0, message_period=30.0)
    result = run(plant, scheme)
    assert not result["theta"][result.t < scheme.base_period + 40].any()
    assert_allclose(scheme.set_point(result), best[0], atol=0.02)


def test_an_agent_that_does_not_hear_its_neighbour_ignores_it():
    plant, influence, _ = chain(2)
    scheme = local(influence, link_failures={(1, 0): 0.0})
    assert_allclose(scheme.set_point(run(plant, scheme)), [0, np.sin(1) / 1.5], atol=0.02)


def test_tracks_a_change_after_a_long_rest_with_a_larger_dither():
    plant, influence, best = chain(6)
    scheme = local(influence)
    result = run(plant, scheme, 2e4 + scheme.settling_time)
    assert_allclose(result["theta"][-1], best[1], atol=0.02)
    before, after = result["amplitude"][result.t < 2e4][-1], result["amplitude"][result.t > 2e4]
    assert after.max() > 2 * before.max()


def test_noise_bounds_and_a_fixed_agent():
    plant, influence, _ = chain(3)
    bounds = [0.5, -2, -2], [0.5, 2, 0.3]
    scheme = local(influence, theta0=[0.5, 0, 0], bounds=bounds)
    result = run(plants.Noisy(plant, 0.02, hold=0.1, seed=0), scheme, 4 * scheme.settling_time)
    assert ((result["u"] >= bounds[0]) & (result["u"] <= bounds[1])).all()
    assert_allclose(result["theta"][-1], [0.5, (np.sin(1) + 0.4) / 2, 0.3], atol=0.04)
    assert list(scheme.assess(result).findings) == ["on a bound"]


@pytest.mark.parametrize(
    ("cost", "bounds", "start", "best"),
    [
        (lambda u: (u - 1) ** 4 + (u - 1) ** 2, (-10, 10), -9, 1),
        (lambda u: np.exp(u) - 2 * u, (-20, 20), 18, np.log(2)),
        (lambda u: (u - 1) ** 2, (0, 100), 50, 1),
    ],
)
def test_steep_starts_and_an_optimum_near_a_bound(cost, bounds, start, best):
    scheme = local([[1]], theta0=start, bounds=bounds)
    result = run(plants.StaticMap(cost, 1), scheme)
    if not scheme.assess(result):
        result = run(plants.StaticMap(cost, 1), scheme, 3 * scheme.settling_time)
    assert scheme.set_point(result) == pytest.approx(best, abs=np.ptp(bounds) / 200)


def test_transposed_delays_are_noticed():
    with pytest.warns(UserWarning, match="delays has entries only"):
        local(np.eye(3, k=-1), delays=np.eye(3, k=1))


def test_more_measurements_than_inputs_without_bounds():
    plant = plants.StaticMap(lambda u: -((u[[0, 0, 1]] - [1, 2, -1]) ** 2), 2, outputs=3)
    scheme = schemes.LocalDSPA([[1, 0], [1, 0], [0, 1]], theta0=0.0, maximize=True)
    assert_allclose(scheme.set_point(run(plant, scheme)), [1.5, -1], atol=0.02)


def test_inputs_that_move_one_measurement_differ_in_frequency():
    influence = (np.random.default_rng(0).random((60, 60)) < 0.04) | np.eye(60, dtype=bool)
    frequencies = local(influence).frequencies
    assert all(np.unique(frequencies[row]).size == row.sum() for row in influence)
    assert np.unique(frequencies).size < 15


def test_a_saved_run_continues_as_an_unbroken_one(tmp_path):
    plant, influence, _ = chain(4)
    loop = dynsys.feedback(plant, local(influence))
    dynsys.simulate(loop, 50.03).save(tmp_path / "run.nc")
    rest = dynsys.simulate(loop, (50.03, 90), x0=dynsys.load(tmp_path / "run.nc"))
    assert_allclose(rest["theta"][-1], dynsys.simulate(loop, 90)["theta"][-1], atol=1e-12)


def test_a_short_run_is_not_settled():
    plant, influence, _ = chain(4)
    scheme = local(influence, gain=0.01)
    with pytest.warns(RuntimeWarning, match="not settled"):
        scheme.set_point(run(plant, scheme, 10 * scheme.base_period))


@pytest.mark.parametrize(
    ("influence", "settings", "message"),
    [
        ([1, 0], {}, "influence"),
        ([[np.nan]], {}, "influence"),
        ([[1, 0, 0], [0, 1, 0]], {}, "Input 2 moves no measurement"),
        (np.eye(2), {"delays": np.ones((3, 3))}, "delays has shape"),
        (np.eye(2), {"delays": -1}, "delays"),
        (np.eye(2), {"theta0": [0, 0, 0]}, "theta0"),
        (np.eye(2), {"amplitude": 5}, "beyond the range"),
        (np.eye(2), {"frequency": 2, "period": 1}, "resolve"),
        (np.eye(2), {"link_failures": {(0, 2): 1.0}}, "agent 2"),
    ],
)
def test_bad_input(influence, settings, message):
    with pytest.raises(dynsys.InputError, match=message):
        local(influence, **settings)
