"""Steady plants with real turbines, against PyWake and FLORIS; and a wake of the user's."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import windfarm

V80 = windfarm.load("horns-rev-1", turbine="v80")
ROW = windfarm.Farm([0, 560, 1120], [0, 0, 0], 80.0, turbine=V80.turbine)


def _top_hat(rotor, place):
    width = 1 + 0.1 * place.behind
    return 2 * rotor.induction / width**2 * (abs(place.aside) < width / 2), 0.0


@pytest.mark.parametrize(("direction", "speed"), [(270, 8), (222, 5.5), (263, 13)])
def test_park_with_v80s_agrees_with_pywake(direction, speed):
    from py_wake.deficit_models import NOJDeficit
    from py_wake.deficit_models.utils import ct2a_mom1d
    from py_wake.examples.data import hornsrev1
    from py_wake.site import UniformSite
    from py_wake.superposition_models import SquaredSum
    from py_wake.wind_farm_models import PropagateDownwind

    deficit = NOJDeficit(k=0.04, ct2a=ct2a_mom1d)
    model = PropagateDownwind(UniformSite(), hornsrev1.V80(), deficit, SquaredSum())
    theirs = model(V80.x, V80.y, wd=direction, ws=speed).Power.values.ravel()
    ours = windfarm.SteadyPlant(V80, wind_direction=direction, wind_speed=speed).greedy()
    assert_allclose(ours.power, theirs, rtol=1e-7)


@pytest.mark.slow
def test_reference_power_and_energy():
    assert windfarm.SteadyPlant(V80).greedy().total == pytest.approx(24.3041e6, abs=100)
    year = windfarm.annual_energy(V80, windfarm.load_rose("horns-rev-1"), scheme=None)
    assert year.greedy == pytest.approx(663e9, rel=0.005)


@pytest.mark.slow
def test_gaussian_wake_agrees_with_floris_in_yaw_and_partial_wakes():
    from floris import FlorisModel

    settings = FlorisModel.get_defaults()
    settings["wake"] |= {key: False for key in settings["wake"] if key.startswith("enable_")}
    settings["flow_field"]["wind_shear"] = 0.0
    model, random = FlorisModel(settings), np.random.default_rng(0)
    turbine = windfarm.load_turbine("nrel-5mw")
    for _ in range(12):
        x, y = 750 * np.arange(6) + random.uniform(-90, 90, 6), random.uniform(-130, 130, 6)
        direction, speed, intensity = random.uniform([262, 6, 0.05], [278, 11, 0.12])
        yaw = random.uniform(-25, 25, 6)
        model.set(
            layout_x=x,
            layout_y=y,
            wind_directions=[direction],
            wind_speeds=[speed],
            turbulence_intensities=[intensity],
            yaw_angles=yaw[None],
        )
        model.run()
        farm = windfarm.Farm(x, y, turbine.diameter, turbine=turbine)
        wind = {"wind_direction": direction, "wind_speed": speed, "turbulence": intensity}
        ours = windfarm.SteadyPlant(farm, control="yaw", **wind).power(yaw).sum()
        assert ours == pytest.approx(model.get_farm_power()[0], rel=0.02)


def test_ideal_rotors_are_the_park_plant():
    site = windfarm.load("lillgrund")
    farm, u = windfarm.Farm(site.x, site.y, 93.0), np.random.default_rng(0).uniform(0.1, 0.5, 48)
    steady, park = (
        each(farm, wind_direction=222) for each in (windfarm.SteadyPlant, windfarm.ParkPlant)
    )
    assert_allclose(steady.power(u), park.power(u), rtol=1e-10)
    assert steady.optimal().total == pytest.approx(park.optimal().total, rel=1e-7)


@pytest.mark.parametrize(("control", "u"), [("induction", [0.2, 0.22, 0.25]), ("yaw", [15, 8, -3])])
def test_gradient_matches_differences(control, u):
    plant = windfarm.SteadyPlant(ROW, wind_direction=273, wake="gaussian", control=control)
    moves = 1e-5 * np.eye(3)
    differences = (plant.power(u + moves) - plant.power(u - moves)).sum(axis=1) / 2e-5
    assert_allclose(plant.gradient(u), differences, rtol=1e-4)


def test_optimal_yaw_beats_a_grid():
    plant, angles = windfarm.SteadyPlant(ROW, control="yaw"), np.linspace(-25, 25, 21)
    grid = np.stack(np.meshgrid(angles, angles, [0.0]), axis=-1)
    assert plant.optimal().total >= plant.power(grid).sum(axis=-1).max() > plant.greedy().total


@pytest.mark.parametrize(("speed", "watts"), [(2, 0), (18, 9e6), (30, 0)])
def test_limits_of_ideal_rotors(speed, watts):
    farm = windfarm.Farm([0, 800, 1600], [0, 0, 0], 112, rated_power=3e6, cut_in=3, cut_out=25)
    plant = windfarm.SteadyPlant(farm, wind_speed=speed)
    assert plant.greedy().total == plant.optimal().total == pytest.approx(watts)
    assert windfarm.seek(plant).achieved == pytest.approx(watts)


@pytest.mark.slow
@pytest.mark.parametrize("control", ["induction", "yaw"])
def test_studies_and_baselines_work_on_real_turbines(control, tmp_path):
    plant = windfarm.SteadyPlant(ROW, wind_direction=272, control=control)
    run = windfarm.seek(plant, duration=2e4)
    run.save(tmp_path / "run.nc")
    assert dynsys.load(tmp_path / "run.nc").captured_gain == run.captured_gain > 0.98
    assert run.figure().axes
    shares = windfarm.compare_methods(plant, 4000, seed=0).captured_gain
    assert min(shares.values()) > 0.7


def test_yaw_is_sought_from_the_top_of_a_row():
    assert windfarm.seek(windfarm.SteadyPlant(ROW, control="yaw")).t[-1] < 1e5


@pytest.mark.slow
@pytest.mark.parametrize("deficit", [_top_hat, numba.njit(_top_hat)])
def test_a_wake_of_the_users(deficit, tmp_path):
    farm, wake = windfarm.Farm([0, 800], [0, 0], 80.0), windfarm.Wake("top hat", deficit)
    plant = windfarm.SteadyPlant(farm, wake=wake)
    assert plant.speeds(0.3) == pytest.approx([8, 8 * (1 - 0.6 / 4)])
    a = np.linspace(0.1, 0.5, 4001)
    best = a[np.argmax(a * (1 - a) ** 2 + 4 / 27 * (1 - a / 2) ** 3)]
    assert plant.optimal().set_points == pytest.approx([best, 1 / 3], abs=2e-4)
    assert plant.plot().images
    run = windfarm.simulate(windfarm.DynamicPlant(farm, wake=wake, gusts=False, period=5.0), 6)
    run.save(tmp_path / "run.nc")
    assert dynsys.load(tmp_path / "run.nc").captured_gain > 0.99
    windfarm.Wake("top hat", lambda rotor, place: (0.1, 0.0))
    with pytest.raises(dynsys.InputError, match=r"^The wake 'top hat' gives other powers"):
        dynsys.load(tmp_path / "run.nc")


@pytest.mark.slow
def test_a_deficit_that_is_none():
    wake = windfarm.Wake("odd", lambda rotor, place: ((place.behind - 5) ** 0.5 / 10, 0.0))
    with pytest.raises(dynsys.InputError, match="no real number at turbine T2"):
        windfarm.SteadyPlant(windfarm.Farm([0, 200], [0, 0], 80.0), wake=wake).greedy()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wake": "park", "control": "yaw"}, "knows no yaw"),
        ({"wake": "jensen"}, "wake must be"),
        ({"control": "pitch"}, "control must be"),
        ({"turbulence": 6}, "fraction"),
        ({"wake": "gaussian", "wake_expansion": 0.05}, "belongs to the Park wake"),
    ],
)
def test_bad_physics(options, message):
    with pytest.raises(dynsys.InputError, match=message):
        windfarm.SteadyPlant(ROW, **options)
