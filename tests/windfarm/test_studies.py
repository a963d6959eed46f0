import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import schemes
import windfarm
from windfarm import ChangingParkPlant, ParkPlant, WindRose, WindSeries

THESIS = windfarm.load("thesis-4x3")


def irregular(seed):
    generator = np.random.default_rng(seed)
    cells = generator.permutation(36)[:20]
    x, y = 420 * (np.array(np.divmod(cells, 6)) + generator.uniform(-0.3, 0.3, (2, 20)))
    return windfarm.Farm(x, y, generator.choice([60, 80, 110], 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("farm", "directions"),
    [
        (THESIS, range(0, 360, 23)),
        (windfarm.load("horns-rev-1"), [270, 222, 285, 0]),
        (windfarm.load("lillgrund"), [222, 120, 270, 11]),
        *((irregular(seed), range(seed, 360, 71)) for seed in range(4)),
        (windfarm.Farm([0], [0], 80), [0]),
        (windfarm.Farm(120 * np.arange(20), np.zeros(20), 80), [270]),
    ],
)
def test_tuned_dspa_captures_the_gain_at_any_direction(farm, directions):
    for direction in directions:
        run = windfarm.seek(ParkPlant(farm, wind_direction=direction))
        if run.optimal > 1.01 * run.greedy:
            assert run.captured_gain >= 0.99, direction
        else:
            assert run.achieved >= 0.9995 * run.optimal, direction


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"scheme": "basic"}, {"scheme": "sampled"}, {"lag": 20.0}])
def test_the_other_schemes_and_lag(options):
    assert windfarm.seek(ParkPlant(THESIS), **options).captured_gain >= 0.99


@pytest.mark.parametrize(("first", "second"), [(270, 180), (180, 45), (20, 270), (270, 90)])
def test_the_gain_is_regained_after_the_wind_turns(first, second):
    run = windfarm.seek(ChangingParkPlant(THESIS, WindSeries([0, 3000], [first, second])))
    assert run.optimal == pytest.approx(ParkPlant(THESIS, wind_direction=second).optimal().total)
    assert run.captured_gain >= 0.99


@pytest.mark.slow
def test_everything_changes_in_one_run(tmp_path):
    plant = ChangingParkPlant(THESIS, WindSeries([0, 2e4], [270, 180], [8, 9]), trips={"T6": 4e4})
    run = windfarm.seek(plant, lag=2.0, link_failures={("T1", "T2"): 1e4})
    assert run.captured_gain >= 0.99
    assert run.induction[5] == 0
    assert len(np.unique(run.optimal_power)) == 3
    run.save(tmp_path / "run.nc")
    loaded = dynsys.load(tmp_path / "run.nc")
    assert loaded.captured_gain == run.captured_gain
    assert len(loaded.figure().axes) == 3


def test_a_failed_link_carries_nothing():
    pair = windfarm.Farm([0, 400], [0, 0], 80)
    assert abs(windfarm.seek(ParkPlant(pair), link_failures={(0, 1): 0.0}).captured_gain) < 0.05


@pytest.mark.slow
def test_horns_rev_over_its_rose():
    farm, rose = windfarm.load("horns-rev-1"), windfarm.load_rose("horns-rev-1", speed=8.0)
    assert windfarm.annual_energy(farm, rose, scheme=None).gain == pytest.approx(0.038, abs=0.001)
    centres = windfarm.annual_energy(farm, rose, scheme=None, resolution=30)
    assert centres.gain > 0.05
    assert windfarm.annual_energy(farm, rose, resolution=15).captured_gain >= 0.98


def test_energy_with_limits_against_an_integral(tmp_path):
    from scipy import integrate, stats

    farm = windfarm.Farm([0], [0], 80, rated_power=2e6, cut_in=4, cut_out=25)
    study = windfarm.annual_energy(
        farm, WindRose([0, 180], [1, 3], weibull_scale=10, weibull_shape=2), scheme=None
    )

    def density(v):
        return min(0.5 * 1.225 * np.pi * 1600 * 16 / 27 * v**3, 2e6) * stats.weibull_min.pdf(
            v, 2, scale=10
        )

    assert study.greedy == pytest.approx(8760 * integrate.quad(density, 4, 25)[0], rel=1e-4)
    study.save(tmp_path / "year.nc")
    assert dynsys.load(tmp_path / "year.nc").greedy == study.greedy


def test_rated_power_takes_the_gain_away():
    farm = windfarm.Farm([0, 560], [0, 0], 80, rated_power=2e6)
    gains = [
        windfarm.annual_energy(
            farm, WindRose([270], [1], speed=v, sector_width=2), scheme=None
        ).gain
        for v in (8, 12, 20)
    ]
    assert gains[0] > 0.05
    assert gains[0] > gains[1] >= 0
    assert gains[2] == pytest.approx(0, abs=1e-12)


def test_ga_mppt_is_exact_on_a_pair_and_short_sighted_on_a_row():
    pair = ParkPlant(windfarm.Farm([0, 560], [0, 0], 80))
    assert_allclose(windfarm.ga_mppt(pair)["theta"][-1], pair.optimal().induction, atol=1e-3)
    found = windfarm.compare_methods(ParkPlant(THESIS), 4000, seed=0)
    shares = found.captured_gain
    assert 0.5 < shares["GA-MPPT"] < 0.99 < shares["D-SPA"]
    assert (np.diff(found.power["safe experimentation"]) >= 0).all()
    assert shares["safe experimentation"] > 0.9
    assert len(found.plot().lines) == 5


@pytest.mark.slow
def test_sampled_dspa_steers_yaw_on_floris():
    from floris.optimization.yaw_optimization.yaw_optimizer_sr import YawOptimizationSR

    plant = windfarm.FlorisYaw(
        farm=windfarm.Farm([0, 630, 1260], [0, 0, 0], 126.0),
        wind_direction=270,
        wind_speed=8,
        turbulence_intensity=0.06,
    )
    scheme = schemes.tune(
        plant, plant.farm.network(), theta0=5.0, bounds=(0, 25), maximize=True, scheme="sampled"
    )
    yaw = scheme.set_point(scheme.run(plant, 500))
    aligned = plant(0.0).sum()
    best = (
        YawOptimizationSR(plant.model, 0.0, 25.0).optimize(print_progress=False).farm_power_opt[0]
    )
    assert (plant(yaw).sum() - aligned) / (best - aligned) >= 0.9
