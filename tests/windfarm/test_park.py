import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import differential_evolution

import dynsys
import windfarm
from dynsys import InputError
from windfarm import Farm, ParkPlant

THESIS = windfarm.load("thesis-4x3")
HORNS_REV = windfarm.load("horns-rev-1")


def scattered(turbines, seed, diameter=80.0):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(64)[:turbines]
    x, y = 400.0 * np.array(divmod(cells, 8)) + rng.uniform(-100, 100, (2, turbines))
    return Farm(x, y, diameter)


def pywake(farm, direction, induction):
    from py_wake.deficit_models import NOJDeficit
    from py_wake.deficit_models.utils import ct2a_mom1d
    from py_wake.rotor_avg_models import AreaOverlapAvgModel
    from py_wake.site import UniformSite
    from py_wake.superposition_models import SquaredSum
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbines
    from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

    speeds = np.linspace(0, 30, 4)
    curves = [PowerCtTabular(speeds, speeds, "w", [4 * a * (1 - a)] * 4) for a in induction]
    turbines = WindTurbines(list(farm.names), farm.diameter, [100.0] * len(farm), curves)
    deficit = NOJDeficit(k=0.04, ct2a=ct2a_mom1d, rotorAvgModel=AreaOverlapAvgModel())
    model = PropagateDownwind(UniformSite(), turbines, deficit, superpositionModel=SquaredSum())
    flow = model(farm.x, farm.y, type=np.arange(len(farm)), wd=direction, ws=8.0)
    return flow.WS_eff.values.ravel()


@pytest.mark.parametrize(
    ("farm", "direction"),
    [
        (THESIS, 45.0),
        (HORNS_REV, 275.0),
        (windfarm.load("lillgrund"), 222.0),
        (scattered(25, 0, np.resize([80.0, 90.0], 25)), 13.0),
    ],
    ids=repr,
)
def test_speeds_and_power_match_pywake(farm, direction):
    a = np.random.default_rng(0).uniform(0.1, 0.45, len(farm))
    plant, speeds = ParkPlant(farm, wind_direction=direction), pywake(farm, direction, a)
    assert speeds.min() < 7.5
    np.testing.assert_allclose(plant.speeds(a), speeds, rtol=1e-8)
    watts = 0.5 * 1.225 * np.pi * farm.diameter**2 / 4 * 4 * a * (1 - a) ** 2 * speeds**3
    np.testing.assert_allclose(plant.power(a), watts, rtol=1e-8)


@pytest.mark.parametrize(
    ("direction", "greedy", "optimal", "row", "induction"),
    [
        (270, 5.6511, 6.6198, [0, 1, 2, 3], [0.2117, 0.1697, 0.1854, 1 / 3]),
        (180, 6.3860, 7.1343, [0, 4, 8], [0.2163, 0.1813, 1 / 3]),
        (45, 8.3154, 8.6820, [0], [1 / 3]),
    ],
)
def test_reference_values_of_the_thesis_farm(direction, greedy, optimal, row, induction):
    plant = ParkPlant(THESIS, wind_direction=direction)
    assert plant.greedy().total / 1e6 == pytest.approx(greedy, abs=5e-5)
    assert plant.optimal().total / 1e6 == pytest.approx(optimal, abs=5e-5)
    np.testing.assert_allclose(plant.optimal().induction[row], induction, atol=5e-5)


@pytest.mark.parametrize(("direction", "percent"), [(270, 33.98), (222, 13.59), (285, 1.48)])
def test_reference_gains_of_horns_rev(direction, percent):
    plant = ParkPlant(HORNS_REV, wind_direction=direction)
    gain = 100 * (plant.optimal().total / plant.greedy().total - 1)
    assert gain == pytest.approx(percent, abs=0.005)


@pytest.mark.parametrize("rotor", [20.0, 40.0, 90.0])
def test_overlap_is_the_intersection_of_two_circles(rotor):
    wake = 40 + 0.04 * 500
    tangents = np.array([abs(wake - rotor), wake + rotor])
    for aside in [*np.linspace(0, 170, 18), *tangents, *(tangents + 1e-9), *(tangents - 1e-9)]:

        def chord(s, aside=aside):
            return 2 * np.sqrt(max(min(wake**2 - s**2, rotor**2 - (s - aside) ** 2), 0))

        low, high = max(-wake, aside - rotor), min(wake, aside + rotor)
        corner = np.clip((aside**2 + wake**2 - rotor**2) / (2 * aside + 1e-30), low, high)
        area = quad(chord, low, corner)[0] + quad(chord, corner, high)[0] if low < high else 0
        expected = 8 * (1 - 2 / 3 * (40 / wake) ** 2 * area / (np.pi * rotor**2))
        plant = ParkPlant(Farm([0, 500], [0, aside], [80, 2 * rotor]))
        assert plant.speeds(1 / 3)[1] == pytest.approx(expected, abs=1e-7)


def test_a_wake_narrower_than_the_rotor():
    plant = ParkPlant(Farm([0, 300], [0, 0], [60, 160]))
    assert plant.speeds(1 / 3)[1] == pytest.approx(7.25, abs=1e-12)


@pytest.mark.parametrize("directions", [(0, 180, 0), (-90, 270, 630), (0, 90, 360)])
def test_equal_directions_give_equal_power(directions):
    first, _, last = (ParkPlant(HORNS_REV, wind_direction=d).power(0.3) for d in directions)
    np.testing.assert_array_equal(first, last)


@pytest.mark.parametrize("seed", range(4))
def test_power_does_not_depend_on_frame_or_order(seed):
    rng = np.random.default_rng(seed)
    farm = scattered(30, seed, rng.uniform(60, 130, 30))
    a, (direction, turn), order = (
        rng.uniform(0, 0.5, 30),
        rng.uniform(0, 360, 2),
        rng.permutation(30),
    )
    moved = ((farm.x + 1j * farm.y) * np.exp(-1j * np.radians(turn)) + 1e6 + 6e6j)[order]
    other = ParkPlant(
        Farm(moved.real, moved.imag, farm.diameter[order]), wind_direction=direction + turn
    )
    expected = ParkPlant(farm, wind_direction=direction).power(a)[order]
    np.testing.assert_allclose(other.power(a[order]), expected, rtol=1e-9)


@pytest.mark.parametrize("direction", [0, 37, 90, 180, 270])
def test_wind_across_a_row_wakes_nobody(direction):
    row = 60.0 * np.arange(8) * np.exp(-1j * np.radians(direction)) + 4e5 + 6e6j
    plant = ParkPlant(Farm(row.real, row.imag, 80.0), wind_direction=direction)
    np.testing.assert_array_equal(plant.speeds(0.5), 8.0)


@pytest.mark.parametrize(("a", "speed"), [(0.5, 8.0), (0.0, 8.0), (1 / 3, 0.0)])
def test_extremes_stay_finite(a, speed):
    plant = ParkPlant(Farm(120.0 * np.arange(20), np.zeros(20), 80.0), wind_speed=speed)
    assert plant.speeds(a).min() == (8.0 if a == 0 else 0.0)
    assert (plant.power(a) >= 0).all()
    assert np.isfinite(plant.gradient(a)).all()
    assert plant.optimal().total >= plant.greedy().total


def test_gradient_matches_differences():
    plant = ParkPlant(scattered(30, 1, np.resize([80.0, 140.0], 30)), wind_direction=10.0)
    a, step = np.random.default_rng(0).uniform(0.1, 0.5, 30), 1e-6 * np.eye(30)
    differences = (plant.power(a + step) - plant.power(a - step)).sum(axis=1) / 2e-6
    np.testing.assert_allclose(plant.gradient(a), differences, rtol=1e-6)


def test_optimum_matches_a_global_search_on_a_tight_row():
    plant = ParkPlant(Farm(130.0 * np.arange(6), [0, 10, -20, 0, 30, 0], 80.0))
    found = differential_evolution(
        lambda a: -plant.power(a.T).sum(axis=-1),
        [(0.1, 0.5)] * 6,
        vectorized=True,
        updating="deferred",
        tol=1e-9,
        rng=0,
    )
    assert plant.optimal().total == pytest.approx(-found.fun, rel=1e-8)
    assert plant.optimal(bounds=(0.3, 0.5)).induction.min() >= 0.3


def test_an_offline_turbine_is_as_if_absent():
    row = Farm([0, 560, 1120], [0, 0, 0], 80.0, names="ABC")
    plant, without = ParkPlant(row, offline=["B"]), ParkPlant(Farm([0, 1120], [0, 0], 80.0))
    np.testing.assert_allclose(plant.power(0.3), np.insert(without.power(0.3), 1, 0))
    best = np.insert(without.optimal().induction, 1, 0)
    np.testing.assert_allclose(plant.optimal().induction, best, atol=1e-6)
    assert plant.greedy().total == pytest.approx(without.greedy().total)


def test_power_takes_any_kind_of_array():
    plant, a = ParkPlant(THESIS), np.full(24, 0.25)
    a.flags.writeable = False
    expected = plant.power(np.full(12, 0.25))
    for given in (0.25, a[::2], a[:12], [0.25] * 12, a[:12].astype(np.float32)):
        np.testing.assert_array_equal(plant.power(given), expected)
    rows = np.asfortranarray([a[:12], np.zeros(12)])
    np.testing.assert_array_equal(plant.power(rows), [expected, np.zeros(12)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ParkPlant(THESIS).power(np.zeros(11)), r"\(11,\).*\(12,\)"),
        (lambda: ParkPlant(THESIS).power(np.full(12, np.nan)), "finite"),
        (lambda: ParkPlant(THESIS).power(33), "fraction"),
        (lambda: ParkPlant(THESIS).power("third"), "real numbers"),
        (lambda: ParkPlant(THESIS).optimal(bounds=(0.4, 0.2)), "lower ≤ upper"),
        (lambda: ParkPlant(THESIS, wind_speed=-1), "non-negative"),
        (lambda: ParkPlant(THESIS, wind_speed=1e200), "at most"),
        (lambda: ParkPlant(THESIS, wind_direction=np.inf), "finite"),
        (lambda: ParkPlant(THESIS, offline=["T13"]), "no turbine 'T13'"),
        (lambda: ParkPlant("thesis-4x3"), "windfarm.load"),
        (lambda: Farm([0, 500, 0], [0, 0, 0], 80, names="ABC"), "A and C stand on one spot.*units"),
        (lambda: Farm([0, 500, 530], [0, 0, 0], [20, 20, 80]), "T2 and T3 are 30 m apart.*units"),
        (lambda: Farm([0, 500], [0], 80), "must match"),
        (lambda: Farm([], [], 80), "from 1 to"),
        (lambda: Farm([0, 500], [0, 0], 0), "positive"),
        (lambda: Farm([0, 500], [0, 0], 80, names="AA"), "repeat: A"),
        (lambda: Farm([0], [0], 80, cut_in=25, cut_out=4), "below cut_out"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_plant_is_an_immutable_block():
    plant, a = pickle.loads(pickle.dumps(ParkPlant(THESIS))), np.linspace(0.1, 0.5, 12)
    assert (dict(plant.inputs), dict(plant.outputs)) == ({"u": (12,)}, {"z": (12,)})
    np.testing.assert_allclose(plant.evaluate({"u": a})["z"], plant.power(a), rtol=1e-14)
    with pytest.raises(AttributeError, match="immutable"):
        plant.wind_direction = 0.0
    with pytest.raises(AttributeError, match="colour"):
        _ = ParkPlant(THESIS).colour


@pytest.mark.parametrize(
    "farm",
    [
        Farm([0], [0], 80),
        Farm([0, 500, 1000, 6e4], [0, 500, 1000, 6e4], 80),
        Farm([0, 300, 0, 5e4, 5e4], [0, 0, 300, 0, 300], 80),
        scattered(40, 2),
    ],
    ids=repr,
)
def test_any_layout_has_a_connected_network(farm):
    network = farm.network()
    assert network.is_connected
    assert tuple(network.nodes) == farm.names


def test_wakes_on_the_map_start_at_the_rotors_drawn():
    farm = Farm([4e5, 4e5 + 900], [6e6, 6e6 + 500], [80, 200], names=["$x$", r"$\bad{$"])
    ax = ParkPlant(farm, wind_direction=180).plot(network=farm.network())
    ax.figure.canvas.draw()
    (rotors,) = (c for c in ax.collections if c.get_label() == "rotor")
    speeds, (west, east, south, north) = ax.images[0].get_array(), ax.images[0].get_extent()

    def at(x, y):
        rows, columns = speeds.shape
        return speeds[
            int((y - south) / (north - south) * rows), int((x - west) / (east - west) * columns)
        ]

    for (left, right), diameter in zip(rotors.get_segments(), farm.diameter, strict=True):
        (x, y), half = (left + right) / 2, diameter / 2
        assert np.abs(right - left) == pytest.approx([diameter, 0], abs=1e-6)
        assert at(x, y - 10) == at(x + half + 10, y + 10) == 8.0
        assert at(x, y + 10) < 3 and at(x + half - 10, y + 10) < 3


def test_five_thousand_turbines_need_little_memory():
    x, y = 560.0 * np.array(divmod(np.arange(5000), 71))
    tracemalloc.start()
    plant = ParkPlant(Farm(x, y, 80.0))
    gain = plant.optimal().total / plant.greedy().total
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gain > 1.3
    assert peak < 100e6


@pytest.mark.parametrize("seed", range(4))
def test_power_at_many_directions_is_that_of_a_plant_for_each(seed):
    generator = np.random.default_rng(seed)
    farm = windfarm.load("horns-rev-1" if seed % 2 else "thesis-4x3")
    directions = np.append(generator.uniform(-400, 400, 40), [0, 90, 270, 270, 360, -1e-20])
    rows = generator.uniform(0, 0.5, (directions.size, farm.turbines))
    make = partial(windfarm.ParkPlant, farm, wake_expansion=generator.uniform(0.01, 0.3))
    plants = [make(wind_direction=each) for each in directions]
    expected = [plant.power(row) for plant, row in zip(plants, rows, strict=True)]
    np.testing.assert_allclose(make().power(rows, wind_direction=directions), expected, rtol=1e-9)
    expected = [plant.power(0.3) for plant in plants]
    np.testing.assert_allclose(make().power(0.3, wind_direction=directions), expected, rtol=1e-9)
    np.testing.assert_allclose(make().power(0.3, wind_direction=90), expected[41], rtol=1e-9)
    with pytest.raises(dynsys.InputError, match="one for each of the directions"):
        make().power(rows, wind_direction=directions[:3])
    with pytest.raises(dynsys.InputError, match="wind_direction"):
        make().power(0.3, wind_direction=[0, np.nan])
