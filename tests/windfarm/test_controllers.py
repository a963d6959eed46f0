"""Any block that outputs u controls a farm. Only public names are used here."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import schemes
import windfarm

ROW = windfarm.Farm([0, 560, 1120], [0, 0, 0], 80.0)


def plant_of(**options):
    return windfarm.DynamicPlant(ROW, **{"period": 5.0, **options})


def derating(name="derating", **options):
    """Turbines in free wind give way to those in a wake, judged by their filtered speeds."""

    def filtering(speed, mean, next_mean):
        next_mean[:] = mean + 0.05 * (speed - mean)

    def command(mean, u):
        u[:] = np.where(mean > mean.min() + 0.5, 0.22, 1 / 3)

    return dynsys.Block(
        name,
        states={"mean": np.full(3, 8.0)},
        inputs={"speed": 3},
        outputs={"u": 3},
        update=filtering,
        output=command,
        period=5.0,
        **options,
    )


def watt_hours(system, hours, **options):
    return dynsys.simulate(system, 3600 * hours, **options)["energy"][-1].sum() / 3600


def test_a_users_controller_gets_its_energy_against_greedy_in_the_same_wind():
    plant = plant_of(seed=4)
    run = windfarm.simulate(plant, 2, scheme=derating())
    assert run.achieved == pytest.approx(watt_hours(dynsys.connect(plant, derating()), 2), 1e-12)
    assert run.greedy == pytest.approx(watt_hours(plant, 2, inputs={"u": 1 / 3}), 1e-12)
    assert run.greedy * 1.03 < run.achieved < run.optimal
    assert run.greedy == windfarm.simulate(plant, 2).greedy
    assert (run.label, run.parameters["scheme"], run.findings) == ("derating", "derating", {})


def test_a_constant_command_gives_the_steady_power():
    plant, command = plant_of(gusts=False), [0.2, 0.25, 0.3]
    run = windfarm.simulate(plant, 1.5, scheme=dynsys.Signal("u", command))
    assert run.achieved == pytest.approx(1.5 * plant.steady(command).sum())
    assert_array_equal(run.set_points, command)
    assert run.captured_gain == pytest.approx(run.captured_energy)


@pytest.mark.parametrize(("policy", "share"), [("greedy", 0.0), ("optimal", 1.0)])
def test_the_policies_are_controllers_too(policy, share):
    wind = windfarm.WindSeries([0, 1000], [270, 90], [8, 9])
    run = windfarm.simulate(plant_of(wind=wind, trips={"T2": (1500, 2000)}), 1, scheme=policy)
    assert run.captured_energy == share
    assert run.captured_gain == pytest.approx(share)


def test_a_continuous_controller_whose_state_is_u_and_has_the_plants_names():
    def integrate(z, d_u, d_energy, d_travel):
        d_u[:] = 1e-8 * (2e5 - z)
        d_energy[:] = 1.0
        d_travel[:] = 2.0

    states = {"u": np.full(3, 0.1), "energy": 0.0, "travel": 0.0}
    block = dynsys.Block("PI", states=states, inputs={"z": 3}, derivative=integrate)
    plant = plant_of(gusts=False)
    run = windfarm.simulate(plant, 0.5, scheme=block)
    assert_allclose(plant.steady(run.set_points), 2e5, rtol=1e-4)
    assert run.achieved == pytest.approx(0.5 * 6e5, rel=0.05)


@pytest.mark.parametrize("period", [None, 10.0])
def test_a_controller_without_states_reads_several_signals(period):
    def command(speed, travel, u):
        u[:] = np.where(speed > 7.9, 0.2, 1 / 3) + 0 * travel

    block = dynsys.Block(
        "rule", inputs={"speed": 3, "travel": 3}, outputs={"u": 3}, output=command, period=period
    )
    run = windfarm.simulate(plant_of(gusts=False), 0.2, scheme=block)
    assert_allclose(run.set_points, [0.2, 1 / 3, 1 / 3])
    assert_allclose(run.travel, [1 / 3 - 0.2, 0, 0], atol=1e-12)  # it has started greedy


def test_a_python_control_system_is_a_controller():
    names = {"inputs": [f"speed[{k}]" for k in range(3)], "outputs": [f"u[{k}]" for k in range(3)]}
    lag = control.ss(-np.eye(3) / 30, np.eye(3) / 30, 0.03 * np.eye(3), 0, **names)
    run = windfarm.simulate(plant_of(gusts=False), 0.5, scheme=lag)
    assert_allclose(run.set_points, 0.03 * run.plant.speeds(run.set_points), rtol=1e-6)


def test_commands_beyond_the_actuators_range_count_as_saturated():
    plant = plant_of(control="yaw", gusts=False)
    with pytest.warns(UserWarning, match="from 0 to 90, .*'yaw' the actuators stop at -60 and 60"):
        run = windfarm.simulate(plant, 0.1, scheme=dynsys.Signal("u", [90.0, 0, 0]))
    assert_array_equal(run.set_points, [60, 0, 0])
    assert run.achieved == pytest.approx(0.1 * plant.steady([60, 0, 0]).sum())


def test_a_seeking_scheme_is_judged_by_its_theta_and_names_its_turbines():
    farm = windfarm.Farm(ROW.x, ROW.y, 80.0, names=["west", "middle", "east"])
    influence, delays = farm.influence(270, 8, lag=7.5)
    scheme = schemes.LocalDSPA(
        influence, theta0=0.3, bounds=(0.28, 0.5), maximize=True, delays=delays, period=5.0
    )
    plant = windfarm.DynamicPlant(farm, period=5.0, gusts=False)
    run = windfarm.simulate(plant, 6, scheme=scheme)
    by_hand = dynsys.simulate(dynsys.feedback(plant, scheme), 6 * 3600, t_eval=run.t)
    assert_array_equal(run.theta, by_hand["theta"])
    assert run.findings["on a bound"].startswith("at west, middle, θ is")


def test_a_laws_class_stands_for_its_name():
    by_name, by_class = (
        windfarm.simulate(plant_of(), 3, scheme=law) for law in ("sampled", schemes.SampledDSPA)
    )
    assert (by_class.achieved, by_class.label) == (by_name.achieved, "D-SPA")
    assert windfarm.seek(windfarm.ParkPlant(ROW), scheme=schemes.SampledDSPA).captured_gain > 0.9


def test_the_result_is_saved_and_drawn_under_the_blocks_name(tmp_path):
    run = windfarm.simulate(plant_of(), 0.5, scheme=derating("local"))
    run.save(tmp_path / "run.nc")
    loaded = dynsys.load(tmp_path / "run.nc")
    assert (loaded.label, loaded.achieved) == ("local", run.achieved)
    assert "of energy by local, of" in loaded.figure().get_suptitle()


def reading(**inputs):
    def command(u):
        u[:] = 0.3

    return dynsys.Block("mine", inputs=inputs, outputs={"u": 3}, output=command)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheme": reading(wind_direction=1)}, "reads wind_direction, but the plant offers z"),
        ({"scheme": reading(power=3)}, "reads power, but the plant offers z"),
        ({"scheme": reading(speed=2)}, "'speed' has shape"),
        ({"scheme": dynsys.Signal("yaw", [0, 0, 0])}, "must output the set-points 'u'"),
        ({"scheme": dynsys.Signal("u", [0.3, 0.3])}, r"shape \(2,\), but the farm needs \(3,\)"),
        ({"scheme": reading(), "gain": 2.0}, "gain cannot be applied to 'mine'"),
        ({"scheme": reading(), "link_failures": {(0, 1): 5}}, "link_failures cannot be applied"),
        ({"scheme": "greedy", "travel_error": 0.2}, "travel_error cannot be applied"),
        ({"scheme": reading(), "bounds": (0, 2)}, "bounds need"),
        ({"scheme": "best"}, "one of 'local'"),
        ({"scheme": lambda z: z}, "or a block that outputs u"),
        ({"scheme": schemes.LocalDSPA}, "one of 'local'"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, message):
    with pytest.raises(dynsys.InputError, match=message):
        windfarm.simulate(plant_of(), 0.1, **arguments)


@pytest.mark.parametrize("period", [5.0, 35.0])
def test_a_sector_that_is_new_starts_from_greedy(period):
    """Also if the wind changes between two of the scheme's samples."""
    wind = windfarm.WindSeries([0, 4 * 3600], [270, 90], 8.0)
    run = windfarm.simulate(plant_of(wind=wind, gusts=False), 4.3, period=period, frequency=0.02)
    assert run.theta[run.t < 4 * 3600][-1, 0] < 0.25
    assert_allclose(run.theta[run.t > 4 * 3600 + 600][:10], 1 / 3)


def test_a_plant_that_was_sent_to_a_worker_still_knows_its_control():
    plant = windfarm.SteadyPlant(ROW, wind_direction=272, control="yaw")
    there = windfarm.ga_mppt(pickle.loads(pickle.dumps(plant)), 40)
    assert_array_equal(there["theta"], windfarm.ga_mppt(plant, 40)["theta"])
