"""A law of one's own goes through `tune` and the analysis, from public names alone."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import plants
import schemes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RANGE = {"theta0": 0.0, "bounds": (-1, 5), "maximize": True}
ACCURACY = 0.06
PEAK = plants.StaticMap(numba.njit(lambda u: 5 - (u - 2) ** 2), 1)


def end(plant, scheme):
    loop = dynsys.feedback(plant, scheme)
    return scheme.set_point(dynsys.simulate(loop, scheme.settling_time, method="compiled"))


@numba.njit
def _accelerate(_product, velocity, friction, d_velocity):
    for k in range(velocity.size):
        d_velocity[k] = friction * (_product[k] - velocity[k])


class HeavyBall(schemes.ContinuousDSPA):
    """θ'' + c θ' = −c α y ⊙ μ, with the friction c."""

    class Rules(schemes.ContinuousDSPA.Rules):
        adjustable = (*schemes.ContinuousDSPA.Rules.adjustable, "friction")

        def frequencies(self, count, highest):
            odd = 2.0 * np.arange(count, 2 * count) + 1
            return highest * odd / odd[-1]

        def settings(self, dither, lag):
            return {**super().settings(dither, lag), "friction": np.pi / dither.period}

        def fastest_rate(self, dither, settings, lag):
            return super().fastest_rate(dither, settings, lag + 1 / settings["friction"])

    def __init__(self, network, dither, *, friction, **settings):
        self.friction = friction
        super().__init__(network, dither, **settings)

    def adaptation(self):
        ball = dynsys.Block(
            "ball",
            states={"velocity": np.zeros(self.theta0.shape)},
            inputs={"_product": self.theta0.shape},
            parameters={"friction": self.friction},
            derivative=_accelerate,
        )
        return self.descent("velocity", ball)


class TwiceWashed(schemes.HighOrderDSPA):
    """A second high-pass filter, which also removes a ramp from the measurements."""

    def demodulation(self):
        extra = schemes.HighPass(self.theta0.size, self.high_pass)
        extra = extra.renamed({"u": "y", "x": "level", "y": "washed"})
        given = dynsys.Diagram(super().demodulation())
        return [extra, given.renamed({"y": "washed"})]

    def frequency_response(self, frequencies, phasors):
        s = 1j * frequencies
        return super().frequency_response(frequencies, phasors) * s / (s + self.high_pass)


def test_a_new_law_is_tuned_by_its_own_rules_and_reaches_the_optimum():
    plant = plants.Actuated(PEAK, 1.0)
    scheme = schemes.tune(plant, None, **RANGE, scheme=HeavyBall)
    assert type(scheme) is HeavyBall
    assert scheme.friction == pytest.approx(scheme.dither.frequencies[0] / 2)
    assert end(plant, scheme) == pytest.approx(2, abs=ACCURACY)


@pytest.mark.slow
def test_a_new_law_reaches_the_social_optimum_on_a_network(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0, scheme=HeavyBall)
    assert_allclose(scheme.dither.frequencies, np.array([11, 13, 15, 17, 19]) / 19)
    assert end(game, scheme) == pytest.approx(game.social_optimum, abs=0.02)
    assert schemes.time_scales(game, scheme)

    alone = scheme.replace(consensus_gain=0)
    assert alone.friction == scheme.friction
    assert_allclose(schemes.predict_equilibrium(game, alone), game.nash_equilibrium, atol=1e-4)
    # The friction is after the demodulator, so it does not change where θ rests.
    basic = schemes.BasicDSPA(
        ring, scheme.dither, theta0=0.0, gain=scheme.gain, consensus_gain=np.inf
    )
    needed = [schemes.required_consensus_gain(game, each) for each in (scheme, basic)]
    assert needed[0] == pytest.approx(needed[1])


def test_the_gain_is_fitted_to_a_setting_of_its_own():
    friction = 1e-3
    scheme = schemes.tune(PEAK, None, **RANGE, scheme=HeavyBall, friction=friction)
    assert scheme.settings["friction"] == friction and "friction" in str(scheme)
    # The map's curvature is 2, so the averaged loop is s² + c s + c α a² = 0.
    rate = scheme.gain[0] * scheme.dither.amplitude[0] ** 2
    expected = np.roots([1, friction, friction * rate])
    rates = schemes.AveragedLoop(PEAK, scheme).rates
    assert_allclose(np.sort_complex(rates), np.sort_complex(expected), rtol=1e-3)
    damping_ratio = np.sqrt(friction / rate) / 2
    assert 0.7 < damping_ratio < 1.5


def test_a_laws_own_states_count_as_filters(game, ring):
    scheme = schemes.tune(game, ring, theta0=0.0, scheme=HeavyBall).replace(friction=1e-7)
    report = schemes.time_scales(game, scheme)
    assert report.violated == ("filters",)
    assert report.rates["filters"][0] == pytest.approx(1e-7)


def test_a_filter_that_the_analysis_cannot_see_is_refused():
    class Undeclared(schemes.HighOrderDSPA):
        def demodulation(self):
            names = {"u": "y", "x": "level", "y": "washed"}
            extra = schemes.HighPass(1, self.high_pass).renamed(names)
            return [extra, dynsys.Diagram(super().demodulation()).renamed({"y": "washed"})]

    scheme = schemes.tune(PEAK, None, **RANGE, scheme=Undeclared)
    with pytest.raises(dynsys.InputError, match=r"adds the states level.*frequency_response"):
        schemes.predict_equilibrium(PEAK, scheme)


@pytest.mark.slow
def test_a_subclass_with_another_filter_keeps_the_inherited_rules():
    scheme = schemes.tune(PEAK, None, **RANGE, scheme=TwiceWashed)
    assert end(PEAK, scheme) == pytest.approx(2, abs=ACCURACY)
    slow = scheme.replace(gain=scheme.gain / 50)
    real = dynsys.simulate(dynsys.feedback(PEAK, slow), 1000, method="compiled")["theta"][-1]
    averaged = dynsys.simulate(schemes.AveragedLoop(PEAK, slow), 1000)["theta"][-1]
    washed_once = schemes.AveragedLoop(PEAK, schemes.HighOrderDSPA(**slow.settings))
    assert abs(real - averaged) < 0.01 < abs(real - dynsys.simulate(washed_once, 1000)["theta"][-1])


@pytest.mark.parametrize(
    ("alias", "law"),
    [
        ("high-order", schemes.HighOrderDSPA),
        ("basic", schemes.BasicDSPA),
        ("sampled", schemes.SampledDSPA),
        ("newton", schemes.NewtonSeeking),
    ],
)
def test_an_alias_its_class_and_a_subclass_are_tuned_alike(alias, law):
    own = type("Own", (law,), {})
    tuned = [schemes.tune(PEAK, None, **RANGE, scheme=each) for each in (alias, law, own)]
    assert [type(each) for each in tuned] == [law, law, own]
    assert len({str(each).partition("\n")[2] for each in tuned}) == 1
    assert own.is_sampled == (alias == "sampled")


def with_rules(**members):
    return type("Own", (HeavyBall,), {"Rules": type("Rules", (HeavyBall.Rules,), members)})


class WithoutRules(schemes.ContinuousDSPA):
    def __init__(self, network, dither, *, cap, **settings):
        self.cap = cap
        super().__init__(network, dither, **settings)


class WithoutList(schemes.ContinuousDSPA):
    def demodulation(self):
        return super().demodulation()[0]


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("fast", "one of 'high-order', 'basic', 'sampled', 'newton'; got 'fast'"),
        (schemes.LocalDSPA, "class of a law with tuning rules"),
        (schemes.BasicDSPA(None, schemes.Sinusoids(0.1, [1]), theta0=0, gain=1), "the class of"),
        (with_rules(adjustable=()), "chooses friction.*Rules.adjustable"),
        (with_rules(adjustable=("friction", "mass")), "as self.mass"),
        (with_rules(frequencies=lambda *_: [1.0, 2.0]), "gave 2 frequencies for 1 "),
        (with_rules(fastest_rate=lambda *_: -1.0), "fastest_rate"),
        (WithoutRules, "needs cap, which its Rules.adjustable must list"),
        (WithoutList, "WithoutList.demodulation must return a list"),
    ],
)
def test_mistakes_are_named(scheme, message):
    with pytest.raises(dynsys.InputError, match=message):
        schemes.tune(PEAK, None, **RANGE, scheme=scheme)


def test_an_unknown_setting_is_refused_with_the_laws_own_list():
    with pytest.raises(dynsys.InputError, match=r"HeavyBall scheme has no setting mass.*friction"):
        schemes.tune(PEAK, None, **RANGE, scheme=HeavyBall, mass=1.0)
