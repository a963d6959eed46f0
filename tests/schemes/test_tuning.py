"""`tune` on dynamic, noisy and drifting plants, with no setting given by hand."""

import re
import warnings

import control
import networkx as nx
import numba
import numpy as np
import pytest

import dynsys
import plants
import schemes
from tests.schemes.random_plants import random_plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RANGE = {"theta0": 0.0, "bounds": (-1, 5), "maximize": True}
ACCURACY = 0.06


@numba.njit
def peak(u):
    return 5 - (u - 2) ** 2


PEAK = plants.StaticMap(peak, 1)


def run(plant, scheme, duration=None, method="compiled"):
    loop = dynsys.feedback(plant, scheme)
    return dynsys.simulate(loop, duration or scheme.settling_time, method=method)


def end(plant, scheme):
    return scheme.set_point(run(plant, scheme))


def reactor(growth, substrate):
    """A chemostat, whose production x·D has feedthrough."""

    @numba.njit
    def rate(t, x, u):
        mu = growth(x[1])
        return np.array([x[0] * (mu - u[0]), u[0] * (1 - x[1]) - mu * x[0]])

    production = numba.njit(lambda t, x, u: x[:1] * u)
    return plants.ODE(rate, production, x0=[1 - substrate, substrate], inputs=1)


@pytest.mark.slow
def test_monod_reactor_reaches_its_optimum_without_washout():
    plant = reactor(numba.njit(lambda s: s / (0.02 + s)), 0.03)
    for bounds in (None, (0, 1)):
        scheme = schemes.tune(plant, None, theta0=0.6, bounds=bounds, maximize=True)
        assert end(plant, scheme) == pytest.approx(1 - np.sqrt(0.02 / 1.02), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("theta0", [0.2, 0.3, 0.31])
def test_reactor_with_inhibition_reaches_its_optimum_beside_washout(theta0):
    def growth(s):
        return s / (0.1 + s + s**2 / 0.5)

    s = np.linspace(0, np.sqrt(0.05), 10_000)
    best = growth(s[np.argmax(growth(s) * (1 - s))])
    plant = reactor(numba.njit(growth), 0.05)
    scheme = schemes.tune(plant, None, theta0=theta0, bounds=(0, 1), maximize=True)
    result = run(plant, scheme)
    assert scheme.assess(result).set_point == pytest.approx(best, abs=0.01)
    most = (growth(s) * (1 - s)).max()
    assert result["z"][result.t > result.t[-1] - scheme.base_period].mean() > 0.95 * most


def test_optimum_at_a_cliff_is_named():
    def cliff(u):
        return np.where(u < 2, -u, 5.0)

    with (
        pytest.warns(RuntimeWarning, match="will need about"),
        pytest.warns(RuntimeWarning, match=r"no smooth optimum.*\[1\.99"),
    ):
        schemes.tune(cliff, None, theta0=0.0, bounds=(-1, 5))


@pytest.mark.slow
@pytest.mark.parametrize("omega", [0.3, 1.0])
def test_given_frequency_gets_the_true_phase_of_a_delay(omega):
    plant = plants.Delayed(PEAK, 5.0)
    scheme = schemes.tune(plant, None, **RANGE, frequencies=omega)
    assert scheme.dither.phase == pytest.approx(5 * omega, abs=0.02)
    assert end(plant, scheme) == pytest.approx(2, abs=ACCURACY)


def test_gain_and_phase_are_those_of_the_transfer_function():
    model = control.tf([-1, 1], [2, 3, 1])
    scheme = schemes.tune(plants.Filtered(PEAK, model), None, **RANGE, frequencies=1.5)
    measured = scheme.tuning.response * np.exp(-1j * scheme.dither.phase)
    assert measured == pytest.approx(model(1.5j), rel=0.02)


def test_dither_that_the_plant_reverses_is_warned_of():
    dither = schemes.Sinusoids(0.1, [np.pi / 5])
    with pytest.warns(RuntimeWarning, match="wrong way.*tune sets the phase"):
        schemes.tune(plants.Delayed(PEAK, 5.0), None, **RANGE, dither=dither)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [0.06, 0.2])
def test_fresh_noise_is_measured_and_the_accuracy_is_kept(accuracy):
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def plant(u, rng=rng):
            return 10 - (u - 2) ** 2 + 0.5 * rng.standard_normal(1)

        scheme = schemes.tune(plant, None, **RANGE, scheme="sampled", accuracy=accuracy)
        assert scheme.tuning.noise == pytest.approx(0.5, rel=0.4)
        errors.append(scheme.assess(scheme.run(plant)).set_point[0] - 2)
    assert np.sqrt(np.mean(np.square(errors))) < 0.6 * accuracy


def test_seeded_noise_is_not_cancelled_by_replaying_it():
    plant = plants.Noisy(PEAK, 0.5, hold=0.1, seed=0)
    scheme = schemes.tune(plant, None, **RANGE, scheme="sampled")
    result = scheme.run(plant, 400)
    assert scheme.tuning.noise == pytest.approx(0.5, rel=0.4)
    assert np.std(result["z"] - peak(result["theta"])) == pytest.approx(0.5, rel=0.15)


def valley(condition):
    rotation = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    hessian = rotation @ np.diag([condition, 1.0]) @ rotation.T
    parameters = {"hessian": hessian, "best": np.array([2.0, 4.0])}
    return dynsys.Block(
        "valley", inputs={"u": 2}, outputs={"z": 1}, parameters=parameters, output=_valley
    )


@numba.njit
def _valley(u, hessian, best, z):
    z[0] = 100 + 0.5 * np.sum(np.outer(u - best, u - best) * hessian)


@pytest.mark.slow
def test_valley_of_condition_1000():
    scheme = schemes.tune(valley(1000), None, theta0=[2.5, 5], bounds=(0, 6))
    assert end(valley(1000), scheme) == pytest.approx([2, 4], abs=0.05)


@pytest.mark.slow
def test_drifting_optimum_is_tracked():
    plant = plants.ODE(
        numba.njit(lambda t, x, u: (u - x) / 0.1),
        numba.njit(lambda t, x: 5 - (x - 2 - 0.001 * t) ** 2),
        x0=[0.0],
        inputs=1,
    )
    scheme = schemes.tune(plant, None, **RANGE)
    assert run(plant, scheme, 500)["theta"][-1] == pytest.approx(2.5, abs=ACCURACY)


def test_zero_sum_game_needs_no_links():
    @numba.njit
    def costs(u):
        a, b = u[0] - 1, u[1] - 2
        return np.array([1.0, -1.0]) * (a**2 - b**2 + 0.5 * a * b)

    game = plants.StaticMap(costs, 2)
    for network in (dynsys.Network(nx.path_graph(2)), None):
        scheme = schemes.tune(game, network, theta0=0, bounds=(-3, 3), consensus_gain=0)
        assert end(game, scheme) == pytest.approx([1, 2], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [0.1, 0.01])
def test_rivals_dither_leaves_the_nash_point_in_place(accuracy):
    cournot = plants.StaticMap(numba.njit(lambda q: q * (19 - q.sum() - np.arange(3))), 3)
    options = {"bounds": (0, 10), "maximize": True, "consensus_gain": 0, "accuracy": accuracy}
    scheme = schemes.tune(cournot, None, theta0=1.0, **options)
    assert end(cournot, scheme) == pytest.approx([5.5, 4.5, 3.5], abs=accuracy)


@pytest.mark.slow
@pytest.mark.parametrize("start", [-0.5, -1.0])
def test_settling_time_covers_a_flat_tail(start):
    bell = plants.StaticMap(numba.njit(lambda u: np.exp(-((u - 2) ** 2))), 1)
    scheme = schemes.tune(bell, None, theta0=start, bounds=(-2, 5), maximize=True)
    assert end(bell, scheme) == pytest.approx(2, abs=0.07)


def test_coarse_sensor_is_named_and_its_plateau_is_reached():
    coarse = plants.StaticMap(lambda u: np.round((u - 2) ** 2, 1), 1)
    with pytest.warns(RuntimeWarning, match="coarse sensor"):
        scheme = schemes.tune(coarse, None, theta0=0.3, bounds=(0, 5))
    assert coarse(end(coarse, scheme)) == 0


def test_probes_are_counted_and_printed():
    calls = []

    def plant(u):
        calls.append(1)
        return 5 - (u - 2) ** 2

    scheme = schemes.tune(plant, None, **RANGE)
    assert len(calls) - 2 <= scheme.tuning.probes <= len(calls)  # shapes are read by calls too
    text = " ".join(str(scheme).split())
    assert f"{scheme.tuning.probes} probes" in text and "simulator" in text
    lagged = schemes.tune(plants.Filtered(PEAK, 3.0), None, **RANGE).tuning
    assert lagged.plant_time > lagged.probes * 3.0


@pytest.mark.slow
@pytest.mark.parametrize("slow", [{"delay": 0.5}, {"period": 1.0}])
def test_consensus_and_dither_suit_the_messages(game, ring, slow):
    scheme = schemes.tune(game, schemes.Messages(ring, **slow), theta0=0.0)
    largest = np.linalg.eigvalsh(ring.laplacian.toarray()).max()
    limit = np.pi / (2 * 0.5 * largest) if "delay" in slow else 2 / largest
    assert scheme.settings["consensus_gain"] < 0.6 * limit
    assert end(game, scheme) == pytest.approx(game.social_optimum, abs=0.02)


@pytest.mark.parametrize("bad", [{"accuracy": -1}, {"amplitude": 0}, {"maximize": "False"}])
def test_bad_settings(bad):
    with pytest.raises(dynsys.InputError, match=next(iter(bad))):
        schemes.tune(PEAK, None, **RANGE | bad)


@pytest.mark.slow
def test_random_plants_end_at_the_optimum_or_are_flagged():
    good, flagged = [], []
    for case in map(random_plant, range(24)):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            scheme = schemes.tune(case.plant, None, **case.options)
            theta = end(case.plant, scheme)
        good.append((np.abs(theta - case.best) < case.width / 100).all())
        # The toolkit's own warnings about θ, and not NumPy's of an overflow.
        flagged.append(any(re.search("θ|tune|The scheme", str(w.message)) for w in seen))
    good, flagged = np.array(good), np.array(flagged)
    assert good.mean() >= 0.95
    assert flagged[~good].all()
    assert flagged[good].mean() <= 0.05


class TestNewton:
    def reach(self, condition):
        scheme = schemes.tune(
            valley(condition), None, theta0=[2.5, 5], bounds=(0, 6), scheme="newton"
        )
        result = run(valley(condition), scheme)
        assert scheme.set_point(result) == pytest.approx([2, 4], abs=ACCURACY)
        away = np.abs(result["theta"] - [2, 4]).max(axis=1) > ACCURACY
        return np.array([result.t[away][-1], scheme.settling_time])

    def test_time_hardly_depends_on_the_condition(self):
        assert (self.reach(100) < 3 * self.reach(2)).all()

    def by_hand(self, **changes):
        dither = schemes.Sinusoids(0.1, [2.0, 3.0])
        settings = {"gain": 0.02, "hessian": 5.0, "low_pass": 0.2, "hessian_rate": 0.05}
        return schemes.NewtonSeeking(dither, **{"theta0": [2.5, 5.0], **settings, **changes})

    def test_hessian_is_learnt_and_the_rate_is_the_gain(self):
        result = run(valley(10), self.by_hand(), 400)
        assert result["hessian"][-1] == pytest.approx(
            np.array([[5.5, -4.5], [-4.5, 5.5]]), rel=0.01
        )
        late = result.t > 250
        errors = np.linalg.norm(result["theta"][late] - [2, 4], axis=1)
        assert np.polyfit(result.t[late], np.log(errors), 1)[0] == pytest.approx(-0.02, rel=0.15)

    def test_rests_at_the_best_point_on_a_bound(self):
        scheme = self.by_hand(bounds=([2.3, 0], [6, 6]))
        report = scheme.assess(run(valley(10), scheme, 600))
        assert report.set_point == pytest.approx([2.4, 4 + 0.4 * 4.5 / 5.5], abs=0.01)
        assert report.settled and list(report.findings) == ["on a bound"]

    def test_bad_settings(self, game, ring):
        with pytest.raises(dynsys.InputError, match="positive definite"):
            self.by_hand(hessian=-1.0)
        with pytest.raises(dynsys.InputError, match="must all be distinct"):
            self.by_hand().replace(dither=schemes.Sinusoids(0.1, [1.0, 3.0]))
        with pytest.raises(dynsys.InputError, match="one agent"):
            schemes.tune(game, ring, theta0=0.0, scheme="newton")


class TestClock:
    def test_block_follows_the_equation_of_a_step(self):
        dither = schemes.Sinusoids(0.2, [1.0])
        scheme = schemes.SampledDSPA(None, dither, theta0=0.0, gain=2.0, maximize=True, period=0.5)
        theta, expected = 0.0, []
        for k in range(20):
            expected.append(theta)
            mu = 0.2 * np.sin(k)
            theta += 2.0 * (peak(theta + mu) - peak(theta)) * mu
        loop = dynsys.feedback(PEAK, scheme)
        result = dynsys.simulate(loop, 20, t_eval=np.arange(20) + 0.25)
        assert result["theta"][:, 0] == pytest.approx(expected, abs=1e-12)
        assert scheme.run(peak, 20)["theta"][:20, 0] == pytest.approx(expected, abs=1e-12)

    def test_tuned_block_on_a_lagged_plant(self):
        plant = plants.Actuated(PEAK, 1.0)
        scheme = schemes.tune(plant, None, **RANGE, scheme="sampled", period=2.0)
        assert end(plant, scheme) == pytest.approx(2, abs=ACCURACY)

    def test_discrete_time_plant(self):
        plant = control.nlsys(
            lambda t, x, u, p: 0.8 * x + 0.2 * u,
            lambda t, x, u, p: 5 - (x - 2) ** 2,
            inputs=1,
            outputs=1,
            states=1,
            dt=0.1,
        )
        scheme = schemes.tune(plant, None, **RANGE, scheme="sampled")
        assert scheme.set_point(scheme.run(plant)) == pytest.approx(2, abs=0.05)

    def test_continued_run_equals_an_unbroken_one(self):
        plant = plants.Noisy(plants.Actuated(PEAK, 1.0), 0.1, hold=0.5, seed=0)
        dither = schemes.Sinusoids(0.2, [1.0])
        scheme = schemes.SampledDSPA(None, dither, theta0=0.0, gain=2.0, maximize=True, period=2.0)
        whole, rest = scheme.run(plant, 30), scheme.run(plant, 18, x0=scheme.run(plant, 12))
        assert rest.t[-1] == whole.t[-1]
        assert rest["theta"][-1] == pytest.approx(whole["theta"][-1], abs=1e-5)

    def test_without_a_period_it_is_no_block(self):
        with pytest.raises(dynsys.InputError, match="period="):
            dynsys.feedback(PEAK, schemes.tune(PEAK, None, **RANGE, scheme="sampled"))


class TestAssess:
    @pytest.mark.parametrize(
        ("plant", "changes", "duration", "found"),
        [
            (PEAK, {}, 400, []),
            (PEAK, {}, 10, ["too short"]),
            (PEAK, {"gain": 0.02}, 400, ["drifting"]),
            (plants.Noisy(PEAK, 2.0, hold=0.5, seed=0), {}, 4000, ["wandering"]),
            (PEAK, {"bounds": (-1, 1.5)}, 400, ["on a bound"]),
        ],
    )
    def test_findings(self, plant, changes, duration, found):
        scheme = self.scheme().replace(**changes)
        report = scheme.assess(run(plant, scheme, duration))
        assert list(report.findings) == found
        assert report.settled == (found in ([], ["on a bound"]))

    def scheme(self, phase=0.0):
        dither = schemes.Sinusoids(0.2, [1.0], phase=phase)
        return schemes.HighOrderDSPA(None, dither, gain=0.8, low_pass=0.2, high_pass=0.2, **RANGE)

    def test_gain_too_high_for_a_delay_oscillates(self):
        scheme = self.scheme(phase=40.0).replace(gain=1.2, theta0=1.8)
        report = scheme.assess(run(plants.Delayed(PEAK, 40.0), scheme, 4000))
        assert "Lower the gain" in report.findings["oscillating"]

    def test_wrong_phase_is_named_and_set_point_warns(self):
        scheme = self.scheme(phase=np.pi).replace(theta0=1.5)
        result = run(PEAK, scheme, 400)
        with pytest.warns(RuntimeWarning, match="Wrong way"):
            assert scheme.set_point(result) == pytest.approx(-0.8, abs=0.01)

    def test_labels_replace_the_indices(self):
        best = np.array([1, 9, 9, 1, 9, 9, 9, 9, 9.0])
        plant = plants.StaticMap(lambda u: (u - best) ** 2, 9)
        scheme = schemes.LocalDSPA(np.eye(9), theta0=0.0, bounds=(-2, 2))
        report = scheme.assess(run(plant, scheme, method=None))
        text = report.findings["on a bound"]
        assert type(text) is str and text.startswith("at flat index 1, 2, 4, 5, 6 and 2 more, θ is")
        named = report.named([f"T{k + 1}" for k in range(9)])
        expected = text.replace("flat index 1, 2, 4, 5, 6", "T2, T3, T5, T6, T7")
        assert named.findings == {"on a bound": expected}
        assert report.findings["on a bound"] == text
        with pytest.raises(dynsys.InputError, match="each of the 9 entries"):
            report.named(["T1"])

    def test_labels_leave_other_findings_as_they_are(self):
        by_hand = schemes.Assessment(np.zeros(2), {"drifting": "at flat index 1, θ is moving."})
        assert by_hand.named(["a", "b"]).findings == by_hand.findings
        scheme = self.scheme().replace(gain=0.02)
        report = scheme.assess(run(PEAK, scheme, 400))
        assert report.named(["a"]).findings["drifting"].startswith("θ is still on its way")

    def test_run_of_another_scheme_is_refused(self, game, ring):
        other = run(game, schemes.tune(game, ring, theta0=0.0), 10)
        with pytest.raises(dynsys.InputError, match="shape"):
            self.scheme().assess(other)
