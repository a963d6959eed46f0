"""Late, periodic and event-triggered messages."""

import warnings

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dynsys
import plants
import schemes

both = pytest.mark.parametrize("method", [None, "compiled"])
RING = dynsys.Network(nx.cycle_graph(6))  # λ_max = 4
CYCLE = dynsys.Network(nx.cycle_graph(5, nx.DiGraph))


def warns_of_instability(seen):
    return any(
        each.category is dynsys.AssumptionWarning and "can be unstable" in str(each.message)
        for each in seen
    )


def growth(messages, method="compiled", duration=60):
    """How the disagreement of x' = −2 L x changes, and whether the scheme warned."""
    x0 = np.eye(messages.network.agents)[0]
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        scheme = schemes.AverageConsensus(messages, x0, consensus_gain=2)
    warned = warns_of_instability(seen)
    x = dynsys.simulate(scheme, duration, method=method)["x"]
    assert_allclose(x.sum(axis=1), 1, atol=1e-9 * np.abs(x).max())
    spread = np.ptp(x, axis=1)
    assert warned != bool(schemes.time_scales(None, scheme))
    return spread[-500:].max() / spread[500:1000].max(), warned


@both
@pytest.mark.parametrize(("setting", "limit"), [("delay", np.pi / 16), ("period", 0.25)])
def test_consensus_is_stable_just_inside_its_limit_and_unstable_just_outside(
    method, setting, limit
):
    inside, outside = (
        growth(schemes.Messages(RING, **{setting: k * limit}), method) for k in (0.99, 1.01)
    )
    assert inside[0] < 0.8 < 1.2 < outside[0]
    assert (inside[1], outside[1]) == (False, True)
    scales = schemes.time_scales(None, schemes.AverageConsensus(RING, range(6), consensus_gain=2))
    assert (scales.delay_margin, scales.longest_period) == pytest.approx((np.pi / 16, 0.25))


@pytest.mark.parametrize("network", [RING, CYCLE], ids=["ring", "digraph"])
@pytest.mark.parametrize(
    ("delay", "period"), [(1, None), (0, 1), (0.2, 1), (0.4, 1), (1, 1), (2.6, 1)]
)
def test_the_warning_marks_the_limit_of_any_messages(network, delay, period):
    def scaled(k):
        return schemes.Messages(network, k * delay, period and k * period)

    slow = schemes.AverageConsensus(scaled(1e-3), range(network.agents), consensus_gain=2)
    own, needed = schemes.time_scales(None, slow).rates["messages"]
    inside, outside = (growth(scaled(k * 1e-3 * own / needed), duration=200) for k in (0.98, 1.02))
    assert inside[0] < 1 < outside[0]
    assert (inside[1], outside[1]) == (False, True)


@both
@pytest.mark.parametrize("threshold", [0.0, 0.3])
def test_messages_follow_the_recurrence_on_switching_links(method, threshold):
    links = dynsys.RandomLinks(RING, 0.7)
    topology = schemes.Switching.random(links, hold=0.1, seed=3)
    x = np.random.default_rng(0).normal(size=(6, 2))
    scheme = schemes.AverageConsensus(schemes.Messages(topology, 0.2, 0.1, threshold), x)
    result = dynsys.simulate(scheme, 4, method=method)
    sent, count = [x, x], np.zeros(6)
    spoke, heard = np.full(6, -1), np.full((6, 6), -1)  # the period of the latest message
    for k in range(40):
        laplacian = links.snapshot(k, seed=3).laplacian.toarray()
        speaks = (np.linalg.norm(x - sent[-1], axis=1) >= threshold) | (count == 0)
        sent.append(np.where(speaks[:, None], x, sent[-1]))
        spoke[speaks] = k
        arrives = (laplacian < 0) & (heard < spoke)
        heard = np.where(arrives, spoke, heard)
        count += arrives.sum(axis=0)
        x = x - 0.1 * laplacian @ sent[-3]
    assert_allclose(result["x"][-1], x, atol=1e-9)
    assert_array_equal(result["messages"][-1], count)
    assert result.statistics["messages"] == count.sum()


def test_a_threshold_bounds_the_error_on_far_fewer_messages():
    def run(threshold):
        messages = schemes.Messages(RING, period=0.01, threshold=threshold)
        reference = dynsys.Signal("u", lambda t: np.sin(0.1 * t + np.arange(6)), breakpoints=[])
        scheme = schemes.DynamicAverageConsensus(messages, reference, consensus_gain=2)
        result = dynsys.simulate(scheme, 100, method="compiled")
        assert np.abs(result["zeta"].sum(axis=1)).max() < 1e-10
        error = result["y"] - result["u"].mean(axis=1, keepdims=True)
        return np.abs(error[result.t > 10]).max(), result.statistics["messages"]

    (error, messages), (quiet_error, fewer) = run(0.0), run(0.02)
    assert messages == 12 * 10_000
    assert fewer < messages / 10
    assert quiet_error < error + 2 * 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"delay": 0.02}, {"period": 0.02}, {"delay": 0.01, "period": 0.02}]
)
def test_every_continuous_scheme_takes_messages(settings):
    messages = schemes.Messages(RING, **settings)

    def end(scheme, name, duration=150):
        return dynsys.simulate(scheme, duration, method="compiled")[name][-1]

    assert_allclose(end(schemes.PIConsensus(messages, np.arange(6.0)), "y"), 2.5, atol=1e-6)
    assert_allclose(end(schemes.DynamicAverageConsensus(messages, np.arange(6.0)), "y"), 2.5)
    problem, lasso = (
        dynsys.examples.least_squares(6, seed=0),
        dynsys.examples.lasso(6, dimension=3, seed=0),
    )
    for flow in (schemes.TrackingFlow, schemes.SaddlePointFlow, schemes.PrimalDualFlow):
        assert_allclose(
            end(flow(problem, messages, consensus_gain=2), "x") - problem.optimum().x, 0, atol=1e-4
        )
    assert_allclose(
        *(end(schemes.GradientFlow(problem, links), "x") for links in (messages, RING)), atol=1e-6
    )
    assert_allclose(
        end(schemes.PrimalDualFlow(lasso, messages), "x", 400) - lasso.optimum().x, 0, atol=1e-3
    )


@pytest.mark.parametrize("delay", [0.1, 0.14, 0.17, 0.2])
def test_pi_consensus_warns_just_where_it_diverges(delay):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        scheme = schemes.PIConsensus(schemes.Messages(RING, delay), np.arange(6.0))
    error = np.abs(dynsys.simulate(scheme, 200, method="compiled")["y"][-20:] - 2.5).max()
    assert warns_of_instability(seen) == (error > 1)


def test_instant_messages_change_nothing():
    plain, instant = (
        dynsys.simulate(schemes.AverageConsensus(links, range(6)), 3)["x"]
        for links in (RING, schemes.Messages(RING))
    )
    assert_array_equal(plain, instant)


def test_seeking_settles_where_the_analysis_of_its_messages_says(game, ring):
    dither = schemes.Sinusoids(0.02, schemes.frequencies(5))
    ideal = schemes.HighOrderDSPA(
        ring, dither, theta0=0.0, gain=30, low_pass=0.02, high_pass=0.02, consensus_gain=0.4
    )
    late = ideal.replace(network=schemes.Messages(ring, delay=0.6, period=0.1))
    result = dynsys.simulate(dynsys.feedback(game, late), 8000, method="compiled")
    predicted = schemes.predict_equilibrium(game, late)
    assert np.abs(predicted - schemes.predict_equilibrium(game, ideal)).max() > 0.02
    assert_allclose(result["theta"][-300:].mean(axis=0), predicted, atol=2e-3)
    assert "message delay of 1.09 s" in str(schemes.time_scales(game, late))
    with pytest.raises(dynsys.RunError, match="these messages can carry"):
        schemes.required_consensus_gain(game, late, 0.999)
    with pytest.raises(dynsys.InputError, match="instant messages"):
        late.replace(consensus_gain=np.inf)


@pytest.mark.slow
def test_the_analysis_knows_a_delayed_plant():
    plant = plants.Delayed(plants.StaticMap(lambda u: (u - 1) ** 2, 1), 2.0)

    def rate(phase):
        dither = schemes.Sinusoids(0.1, [0.5], phase=phase)
        return schemes.AveragedLoop(
            plant, schemes.BasicDSPA(None, dither, theta0=0.5, gain=1)
        ).rates

    assert_allclose([rate(1.0), rate(0.0)], [[-0.01], [-0.01 * np.cos(1)]], rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": -1}, "delay must be non-negative"),
        ({"delay": np.nan}, "delay must be finite"),
        ({"period": 0}, "period must be positive"),
        ({"period": np.nan}, "period must be finite"),
        ({"threshold": 0.1}, "give period="),
        ({"network": nx.path_graph(2)}, "Network"),
    ],
)
def test_bad_messages(settings, message):
    with pytest.raises(dynsys.InputError, match=message):
        schemes.Messages(**{"network": RING, **settings})
