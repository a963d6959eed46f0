"""Events and resets, against closed forms."""

import warnings

import control
import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

import dynsys
import plants
import schemes
from dynsys import Equations, Event

G = 9.81
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("method", [None, "compiled"])
three = pytest.mark.parametrize("method", [None, "compiled", "fixed"])
every = pytest.mark.parametrize(
    "method", [None, "compiled", "fixed", "RK23", "DOP853", "BDF", "Radau", "LSODA"]
)


def bounce(restitution=0.8, floor=0.0, **options):
    return Event(
        "bounce",
        lambda height: height - floor,
        reset=lambda speed: {"speed": -restitution * speed},
        **{"direction": -1, **options},
    )


def ball(event, height=1.0):
    return Equations(
        lambda speed: {"d_height": speed, "d_speed": -G},
        states={"height": height, "speed": 0 * np.asarray(height)},
        events=[event],
        name="ball",
    )


def impacts(count, height=1.0, restitution=0.8):
    return np.sqrt(2 * height / G) * (2 * np.cumsum(restitution ** np.arange(count)) - 1)


def rotation(*events):
    return Equations(
        lambda x, v: {"d_x": v, "d_v": -x}, states={"x": 1.0, "v": 0.0}, events=events, name="turn"
    )


def timer(period=1.0, **options):
    tick = Event("tick", lambda clock: clock - period, reset=lambda: {"clock": 0.0}, **options)
    return Equations(lambda: {"d_clock": 1.0}, states={"clock": 0.0}, events=tick, name="timer")


@every
def test_a_ball_bounces_at_the_exact_times(method):
    result = dynsys.simulate(ball(bounce()), 4, method=method)
    assert_allclose(result.events["bounce"].t, impacts(19), rtol=0, atol=1e-7)
    assert not result.events["bounce"].agent.any()
    assert result.statistics["events"] == 19
    since = result.t - np.append(-impacts(1), impacts(19))[np.searchsorted(impacts(19), result.t)]
    launch = np.sqrt(2 * G) * 0.8 ** np.searchsorted(impacts(19), result.t)
    assert_allclose(result["height"][:, 0], launch * since - G * since**2 / 2, atol=1e-6)


@both
@pytest.mark.parametrize("jit", [lambda f: f, numba.njit])
def test_a_block_takes_the_same_events(method, jit):
    def fall(speed, d_height, d_speed):
        d_height[:], d_speed[:] = speed, -G

    def reflect(speed, restitution):
        return {"speed": -restitution * speed if speed[0] < 0 else speed}  # not traceable

    event = Event("bounce", jit(lambda height: height), reset=reflect, direction=-1)
    block = dynsys.Block(
        "ball",
        states={"height": 1.0, "speed": 0.0},
        parameters={"restitution": 0.8},
        derivative=fall,
        events=[event],
    )
    times = dynsys.simulate(block.replace(restitution=0.9), 4, method=method).events["bounce"].t
    assert_allclose(times, impacts(6, restitution=0.9), atol=1e-8)


@every
def test_a_ball_that_comes_to_rest_ends_the_run(method):
    with pytest.raises(dynsys.RunError, match=r"accumulate at t = 4\.06.*'bounce'.*Zeno") as caught:
        dynsys.simulate(ball(bounce()), 10, method=method)
    assert caught.value.result.final_time == pytest.approx(impacts(400)[-1], abs=1e-4)
    assert caught.value.result["height"].min() > -1e-9


@both
@pytest.mark.parametrize("restitution", [1e-3, 0.3, 0.97])
@pytest.mark.parametrize(("floor", "direction"), [(0, 0), (1, -1), (-3e4, 0)])
def test_no_ball_falls_through_its_floor(method, restitution, floor, direction):
    system = ball(bounce(restitution, floor, direction=direction), floor + 1.0)
    with pytest.raises(dynsys.RunError, match="accumulate") as caught:
        dynsys.simulate(system, 100, method=method)
    rest = impacts(2000, restitution=restitution)[-1]
    assert caught.value.result.final_time == pytest.approx(rest, rel=1e-4)


@three
def test_a_reset_can_bring_the_ball_to_rest(method):
    def land(speed):
        flies = speed < -0.01
        return {"speed": np.where(flies, -0.8 * speed, 0.0), "flying": np.where(flies, 1.0, 0.0)}

    system = Equations(
        lambda speed, flying: {"d_height": speed, "d_speed": -G * flying, "d_flying": 0.0},
        states={"height": 1.0, "speed": 0.0, "flying": 1.0},
        events=Event("bounce", lambda height: height, reset=land, direction=-1),
    )
    result = dynsys.simulate(system, 10, method=method)
    assert result.events["bounce"].t.size == 1 + np.ceil(
        np.log(0.01 / np.sqrt(2 * G)) / np.log(0.8)
    )
    assert abs(result["height"][-1, 0]) < 1e-12


@both
def test_other_trains_that_accumulate(method):
    halving = Event(
        "tick",
        lambda clock, wait: clock - wait,
        reset=lambda wait: {"clock": 0.0, "wait": wait / 2},
    )
    system = Equations(
        lambda: {"d_clock": 1.0, "d_wait": 0.0}, states={"clock": 0.0, "wait": 1.0}, events=halving
    )
    with pytest.raises(dynsys.RunError, match="accumulate at t = 2:"):
        dynsys.simulate(system, 3, method=method)
    switches = [
        Event("on", lambda x: x, reset=lambda: {"u": 1.0}, direction=-1),
        Event("off", lambda x: x, reset=lambda: {"u": -1.0}, direction=1),
    ]
    relay = Equations(
        lambda u: {"d_x": u, "d_u": 0.0}, states={"x": 1.0, "u": -1.0}, events=switches
    )
    with pytest.raises(dynsys.RunError, match="accumulate at t = 1:"):
        dynsys.simulate(relay, 3, method=method)


@three
def test_each_agent_fires_alone(method):
    heights = np.array([1.0, 2.0, 1.0, 0.7])
    result = dynsys.simulate(ball(bounce(), heights), 3, method=method)
    times, agents = result.events["bounce"]
    assert np.all(np.diff(times) >= 0)
    for agent, height in enumerate(heights):
        exact = impacts(50, height)
        assert_allclose(times[agents == agent], exact[exact < 3], atol=1e-9)


def test_a_reset_changes_all_the_columns_of_one_row():
    wrap = Event("wrap", lambda p: p[:, 0] - 1, reset=lambda t, p: {"p": 0 * p, "last": t})
    system = Equations(
        lambda: {"d_p": np.array([[1.0, 2.0], [0.4, 3.0]]), "d_last": 0.0},
        states={"p": np.zeros((2, 2)), "last": np.zeros(2)},
        events=wrap,
    )
    end = dynsys.simulate(system, 3.25, method="compiled").final_state
    assert_allclose(end["p"], [[0.25, 0.5], [0.3, 2.25]])
    assert_allclose(end["last"], [3, 2.5])


def triggered(network, x0, decay=0.5):
    send = Event(
        "send",
        lambda t, x, sent: np.abs(x - sent) - 0.1 * np.exp(-decay * t),
        reset=lambda x: {"sent": x},
        direction=1,
    )
    return Equations(
        lambda sent, network: {"d_x": -network.laplacian @ sent, "d_sent": 0.0},
        states={"x": x0, "sent": x0},
        parameters={"network": network},
        events=[send],
    )


@three
def test_triggered_consensus_equals_a_loop_that_restarts_scipy(method):
    network, x0 = dynsys.Network(nx.path_graph(4)), np.array([3.0, -1.0, 0.3, 2.2])
    t, x, sent, expected = 0.0, x0, x0.copy(), []
    conditions = [lambda t, x, i=i: abs(x[i] - sent[i]) - 0.1 * np.exp(-t / 2) for i in range(4)]
    for condition in conditions:
        condition.terminal, condition.direction = True, 1
    while True:
        part = solve_ivp(lambda t, x: -network.laplacian @ sent, (t, 5), x, events=conditions)
        t, x = part.t[-1], part.y[:, -1]
        if part.status == 0:
            break
        agent = next(i for i in range(4) if part.t_events[i].size)
        sent[agent] = x[agent]
        expected.append((t, agent))
    result = dynsys.simulate(triggered(network, x0), 5, method=method)
    assert_allclose(np.transpose(result.events["send"]), expected, atol=1e-7)
    rest = dynsys.simulate(triggered(network, x0), 35, x0=result, method=method)
    assert_allclose(rest["x"][-1], x0.mean(), atol=1e-8)


@pytest.mark.slow
def test_a_threshold_that_falls_too_fast_is_named():
    network = dynsys.Network(nx.path_graph(4))
    with (
        pytest.raises(dynsys.RunError, match=r"accumulate.*'send' for agent"),
        pytest.warns(RuntimeWarning, match="come ever faster"),
    ):
        dynsys.simulate(triggered(network, np.arange(4.0), decay=8), 500)


@both
def test_directions_and_counts(method):
    events = [Event(name, lambda x: x, direction=d) for name, d in {"any": 0, "up": 1}.items()]
    down = Event("down", lambda x: x, direction=-1, terminal=3)
    result = dynsys.simulate(rotation(*events, down), 100, method=method)
    zeros = np.pi * (np.arange(5) + 0.5)
    assert (result.status, result.final_time) == ("event", pytest.approx(zeros[-1]))
    assert_allclose(result.events["any"].t, zeros, atol=1e-6)
    assert_allclose(result.events["up"].t, zeros[1::2], atol=1e-6)
    assert_allclose(result.events["down"].t, zeros[::2], atol=1e-6)
    with pytest.raises(KeyError, match="no event 'left'; there is any, up, down"):
        result.events["left"]


@three
def test_crossings_within_one_step_are_all_found(method):
    events = [
        Event("wave", lambda t: np.sin(300 * t + 1)),
        Event("zone", lambda clock: np.abs(clock - 50.503) - 1e-4),
        Event("graze", lambda clock: (clock - 20.01) ** 2 - 1e-8),
    ]
    system = Equations(lambda: {"d_clock": 1.0}, states={"clock": 0.0}, events=events)
    found = dynsys.simulate(system, 100, method=method).events
    assert_allclose(found["wave"].t, (np.pi * np.arange(1, 9550) - 1) / 300, atol=1e-9)
    assert_allclose(found["zone"].t, [50.5029, 50.5031], atol=1e-9)
    assert_allclose(found["graze"].t, [20.0099, 20.0101], atol=1e-9)


@three
def test_leaving_zero_again_fires(method):
    rise = Event("rise", lambda u: u, direction=1)
    clock = dynsys.Signal("u", [0, 1, 0, 1, 0, 1], times=np.arange(6), interpolation="hold")
    found = dynsys.simulate(clock, 6, events=rise, method=method).events["rise"].t
    assert_array_equal(found, [1, 3, 5])
    events = [
        Event("lifts", lambda x: x, direction=1),
        Event("lands", lambda x: x, direction=-1),
        Event("drops", lambda x: x - 1.5, direction=-1),
    ]
    system = Equations(
        lambda t: {"d_x": np.cos(t)}, states={"x": 0.0}, bounds={"x": (0, 1.5)}, events=events
    )
    found = dynsys.simulate(system, 12, method=method, rtol=1e-10).events
    assert_allclose(found["lifts"].t, [0, 1.5 * np.pi, 3.5 * np.pi], atol=1e-4)
    assert_allclose(found["lands"].t, [np.pi, 19 * np.pi / 6], atol=1e-4)
    assert_allclose(found["drops"].t, [2.5 * np.pi], atol=1e-4)


@pytest.mark.parametrize("end", [1e4, 1e6])
def test_fixed_steps_follow_a_fast_lag_that_an_event_reads(end):
    near = Event("near", lambda x: x - 0.99, terminal=True)
    lag = Equations(lambda x: {"d_x": 1 - x}, states={"x": 0.0}, events=near)
    with pytest.warns(RuntimeWarning, match="error control instead"):
        assert dynsys.simulate(lag, end, method="fixed").final_time == pytest.approx(
            np.log(100), 1e-5
        )


@both
@pytest.mark.parametrize("level", [1e-3, 1e-6, 1e-9, 1e-10, 1e-11, 1e-12, 1e-15])
def test_a_crossing_after_a_long_decay_is_timed_or_named(method, level):
    low = Event("low", lambda x: x - level)
    decay = Equations(lambda x: {"d_x": -x}, states={"x": 1.0}, events=low)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        time = dynsys.simulate(decay, 60, method=method).events["low"].t[0]
    if caught:
        assert level < 1e-6
        assert "'low' moves so little" in str(caught[0].message)
    else:
        assert time == pytest.approx(-np.log(level), rel=1e-4)


@both
def test_firings_within_the_tolerance_are_named(method):
    send = Event(
        "send", lambda x, s: np.abs(x - s) - 0.2 * np.abs(x), reset=lambda x: {"s": x}, direction=1
    )
    system = Equations(
        lambda x, s: {"d_x": x - 2 * s, "d_s": 0.0}, states={"x": 1.0, "s": 1.0}, events=send
    )
    with pytest.warns(RuntimeWarning, match="'send' moves so little"):
        dynsys.simulate(system, 700, method=method)
    with warnings.catch_warnings(action="error"):
        times = dynsys.simulate(system, 60, method=method, atol=0).events["send"].t
    assert_allclose(np.diff(times), np.log(7 / 6), atol=1e-6)


@pytest.mark.slow
def test_a_condition_that_cannot_be_followed_is_named():
    system = rotation(Event("noise", lambda t: np.sin(1e7 * t) - 2 + 1.5 * np.sin(3e7 * t)))
    with pytest.warns(RuntimeWarning, match="'noise' varies too quickly"):
        dynsys.simulate(system, 10, method="compiled")


@both
def test_one_reset_sets_off_another_at_once(method):
    count = Event(
        "carry", lambda ones: ones - 2.5, reset=lambda tens: {"ones": 0, "tens": tens + 1}
    )
    tick = Event("tick", lambda clock: clock - 1, reset=lambda ones: {"clock": 0, "ones": ones + 1})
    system = Equations(
        lambda: {"d_clock": 1.0, "d_ones": 0.0, "d_tens": 0.0},
        states=dict.fromkeys(["clock", "ones", "tens"], 0.0),
        events=[count, tick],
    )
    result = dynsys.simulate(system, 7.5, method=method)
    assert_allclose(result.events["carry"].t, [3, 6])
    assert (result["ones"][-1, 0], result["tens"][-1, 0]) == (1, 2)


@three
def test_a_jump_of_an_input_fires_an_event_on_an_output(method):
    alarm = Event("alarm", lambda y, limit: y - limit, reset=lambda x: {"x": x + 1}, direction=1)
    system = Equations(
        lambda u: {"d_x": 0.0, "y": 2 * u},
        states={"x": 0.0},
        inputs={"u": 1},
        parameters={"limit": 1.0},
        events=alarm,
    )
    steps = dynsys.Signal("u", [0, 1, 0, 3], times=[0, 1, 2, 3], interpolation="hold")
    result = dynsys.simulate(system, 4, inputs={"u": steps}, t_eval=[0.5, 1, 3], method=method)
    assert_array_equal(result.events["alarm"].t, [1, 3])
    assert_array_equal(result["x"][:, 0], [0, 1, 2])
    quiet = dynsys.simulate(system.replace(limit=5.0), 4, inputs={"u": steps}, method=method)
    assert_array_equal(quiet.events["alarm"].t, [3])


def late_saw():
    """A sawtooth of period 0.7, whose integral is read 0.25 s late."""
    late = Equations(
        lambda past: {"d_area": past},
        states={"area": 0.0},
        inputs={"clock": ()},
        delayed={"past": ("clock", 0.25)},
        events=Event("half", lambda past: past - 0.35, direction=1),
    )
    return dynsys.connect(timer(0.7), late)


def saw_area(t):
    whole, part = np.divmod(np.maximum(t - 0.25, 0), 0.7)
    return (whole * 0.7**2 + part**2) / 2


@pytest.mark.slow
@every
def test_a_reset_comes_out_of_a_delay_on_time(method):
    result = dynsys.simulate(late_saw(), 5, method=method)
    exact = method in (None, "compiled", "fixed")
    assert_allclose(result["area"][:, 0], saw_area(result.t), atol=1e-12 if exact else 1e-6)
    assert_allclose(result.events["half"].t, 0.6 + 0.7 * np.arange(7), atol=1e-7)


@three
def test_a_sampler_sees_resets_and_fires_events(method):
    summer = Equations(
        lambda total, clock: {"next_total": total + clock},
        states={"total": 0.0},
        inputs={"clock": ()},
        period=0.25,
    )
    reset = Event("wrap", lambda t: t - 1, reset=lambda: {"clock": 0.0})
    clock = Equations(lambda: {"d_clock": 1.0}, states={"clock": 0.0}, events=reset)
    full = Event("full", lambda total: total - 2, terminal=True)
    result = dynsys.simulate(dynsys.connect(clock, summer), 9, events=full, method=method)
    # The samples are 0, 0.25, 0.5, 0.75, then 0 at the reset, 0.25 and 0.5.
    assert (result.final_time, result.final_state["total"][0]) == (1.75, pytest.approx(2.25))


@pytest.mark.slow
@three
@pytest.mark.parametrize("pause", [0.7, 0.8, 0.95, 2.0])
def test_a_saved_run_continues_as_an_unbroken_one(method, pause, tmp_path):
    first = dynsys.simulate(late_saw(), pause, method=method)
    first.save(tmp_path / "run.nc")
    loaded = dynsys.load(tmp_path / "run.nc")
    assert_array_equal(loaded.events["tick"], first.events["tick"])
    rest = dynsys.simulate(late_saw(), 5 - pause, x0=loaded, method=method)
    assert_allclose(rest["area"][:, 0], saw_area(rest.t), atol=1e-9)
    ticks = np.append(loaded.events["tick"].t, rest.events["tick"].t)
    assert_allclose(ticks, 0.7 * np.arange(1, 8), atol=1e-12)


@three
@pytest.mark.parametrize("direction", [0, -1])
def test_a_run_continues_past_a_terminal_event(method, direction):
    system, result = ball(bounce(direction=direction, terminal=True)), None
    for exact in impacts(30):
        result = dynsys.simulate(system, 10, x0=result, method=method)
        assert (result.status, result.final_time) == ("event", pytest.approx(exact, abs=1e-9))
        assert result.final_state["speed"] > 0


@every
def test_a_run_continues_past_a_terminal_function(method):
    def zero(t, x):
        return x[0]

    zero.terminal, result = True, None
    for exact in np.pi * (np.arange(4) + 0.5):
        result = dynsys.simulate(rotation(), 10, x0=result, events=zero, method=method)
        assert_allclose([result.final_time, *result.t_events[0]], exact, atol=1e-5)
        assert abs(result.x_events[0][0, 0]) < 1e-12


@both
@pytest.mark.parametrize("named", [False, True])
def test_a_run_continues_with_another_condition(method, named):
    def level(value):
        def flat(t, x):
            return x[0] - value

        flat.terminal = True
        return Event("level", lambda x: x - value, terminal=True) if named else flat

    decay, result = Equations(lambda x: {"d_x": -x}, states={"x": 1.0}), None
    for value in (0.5, 0.4, 0.39):
        result = dynsys.simulate(decay, 3000, x0=result, events=level(value), method=method)
        assert result.final_time == pytest.approx(-np.log(value))


@pytest.mark.parametrize(("method", "band", "rtol"), [(None, 0.01, None), ("compiled", 0.1, 1e-3)])
def test_a_narrow_hysteresis_does_not_accumulate(method, band, rtol):
    def heating(t, heat, on):
        return {"d_heat": (400 * on - np.where(t < 30, 0, 138) - heat) / 10, "d_on": 0.0}

    switches = [
        Event("off", lambda heat: heat - 300 - band, reset=lambda: {"on": 0.0}, direction=1),
        Event("on", lambda heat: heat - 300 + band, reset=lambda: {"on": 1.0}, direction=-1),
    ]
    oven = Equations(heating, states={"heat": 20.0, "on": 1.0}, events=switches)
    with warnings.catch_warnings(action="ignore"):  # at 1e-3 the band is within the tolerance
        result = dynsys.simulate(oven, 200, method=method, rtol=rtol)
    assert result["heat"][-1, 0] == pytest.approx(262, abs=0.3)


@both
def test_events_make_no_function_see_a_time_beyond_the_end(method):
    table = interp1d([0, 5], [1.0, 2.0])
    system = Equations(lambda u: {"d_x": u}, states={"x": 0.0}, inputs={"u": 1})
    events = [lambda t, x: table(t) - 2, lambda t, x: np.nan if x[0] < 1 else x[0] - 9]
    events[1].direction = -1
    result = dynsys.simulate(system, 5, inputs={"u": table}, events=events, method=method)
    assert (result["u"][-1, 0], *map(list, result.t_events)) == (2, [5], [])


@both
def test_functions_fire_as_in_solve_ivp(method):
    def speed(t, x):
        return x[1]  # zero at the start

    def rising(t, x):
        return x[1]

    def undefined_at_times(t, x):
        return x[0] - 0.5 if x[0] > 0 else np.nan

    rising.direction, speed.terminal = 0.5, 3
    events = [speed, rising, undefined_at_times]
    system = rotation()
    theirs = solve_ivp(system.rhs, (0, 20), system.x0, events=events, rtol=1e-10, max_step=0.1)
    ours = dynsys.simulate(system, 20, events=events, method=method)
    for k in range(3):
        assert_allclose(ours.t_events[k], theirs.t_events[k], atol=1e-6)
        assert_allclose(ours.x_events[k], theirs.y_events[k], atol=1e-6)
    late = dynsys.simulate(system, (2, 5), events=lambda t, x: t - 2, method=method)
    assert_array_equal(late.t_events, [[2]])
    assert ours.to_xarray().attrs["dynsys_format"] == 1
    with pytest.raises(ZeroDivisionError):
        dynsys.simulate(system, 20, events=lambda t, x: 1 / int(t < 1), method=method)


def test_simulate_takes_an_event_for_any_plant():
    plant = plants.ODE(lambda t, x, u: [x[1], -G], x0=[1, 0], inputs=0)
    event = Event("bounce", lambda z: z[0], reset=lambda x: {"x": x * [1, -0.8]}, direction=-1)
    assert_allclose(dynsys.simulate(plant, 4, events=event).events["bounce"].t, impacts(19))
    assert not dynsys.simulate(plant, 4).events
    lag = dynsys.connect(control.tf(1, [1, 1], inputs="r", outputs="y"))
    half = Event("half", lambda y: y - 0.5, terminal=True)
    result = dynsys.simulate(lag, 9, inputs={"r": 1.0}, events=[half])
    assert result.final_time == pytest.approx(np.log(2))


def test_events_of_two_blocks_with_one_name_and_renamed_states():
    slow = timer(2.0).renamed({"clock": "other"})
    result = dynsys.simulate(dynsys.connect(timer(1.5), slow), 5)
    assert {name: each.t.round(9).tolist() for name, each in result.events.items()} == {
        "timer0.tick": [1.5, 3, 4.5],
        "timer1.tick": [2, 4],
    }


def test_an_event_reads_a_switching_network():
    ring = dynsys.Network(nx.cycle_graph(4))
    links = schemes.Switching.outages(ring, {(0, 1): (1.0, 2.0)})
    system = Equations(
        lambda x: {"d_x": -x},
        states={"x": np.ones(4)},
        parameters={"network": links},
        events=Event("cut", lambda network: network.degrees - 1.5, direction=-1),
    )
    assert_array_equal(dynsys.simulate(system, 3).events["cut"], [[1, 1], [0, 1]])


@both
def test_a_late_start_and_a_tiny_ball(method):
    start = 1.7e9
    times = dynsys.simulate(ball(bounce()), (start, start + 4), method=method).events["bounce"].t
    assert_allclose(times - start, impacts(19), atol=3e-7)
    tiny = dynsys.simulate(ball(bounce(), 1e-12), 4e-6, method=method)
    assert_allclose(tiny.events["bounce"].t, impacts(19, 1e-12), rtol=1e-7)


def test_a_condition_that_starts_beyond_zero_is_named():
    system = triggered(dynsys.Network(nx.path_graph(3)), np.arange(3.0)).replace(sent=np.zeros(3))
    with pytest.warns(RuntimeWarning, match="'send' for agent 1 was beyond zero from the start"):
        dynsys.simulate(system, 1)


def test_a_sweep_counts_the_events():
    def run(period):
        return dynsys.simulate(timer(period), 10.1)

    assert dynsys.sweep(run, {"period": [1.0, 2.0]}, workers=1)["events"].values.tolist() == [10, 5]


def test_resets_are_never_dropped_in_silence():
    system = ball(bounce())
    for use in (lambda: system.rhs(0, system.x0), system.to_control):
        with pytest.raises(dynsys.InputError, match="'bounce' resets states"):
            use()


def test_failures_name_the_event():
    with pytest.raises(dynsys.RunError, match=r"event 'root' became nan at t = 1\.57"):
        dynsys.simulate(rotation(Event("root", lambda x: np.sqrt(x) + 1)), 3)
    with pytest.raises(dynsys.RunError, match="reset of event 'log' gave a value that is not"):
        dynsys.simulate(rotation(Event("log", lambda x: x, reset=lambda v: {"v": np.log(v)})), 3)
    with pytest.raises(dynsys.InputError, match=r"write dynsys\.Event"):
        dynsys.simulate(rotation(), 3, events=lambda x: x)
    broken = Event("broken", lambda x: x, reset=lambda: 1 / 0)
    with pytest.raises(dynsys.RunError, match=r"in the reset of an event.*ZeroDivision") as caught:
        dynsys.simulate(rotation(), 3, events=broken)
    assert caught.value.result.final_time == pytest.approx(np.pi / 2)


def as_block(event):
    def decay(x, d_x):
        d_x[:] = -x

    states = {"x": np.ones(3), "count": 0.0, "p": np.ones((3, 2))}
    return dynsys.Block("b", states=states, derivative=decay, events=event)


def as_equations(event):
    states = {"x": np.ones(3), "count": 0.0, "p": np.ones((3, 2))}
    return Equations(lambda x: {"d_x": -x, "d_count": 0, "d_p": 0}, states=states, events=event)


@pytest.mark.parametrize("build", [as_block, as_equations])
@pytest.mark.parametrize(
    ("condition", "reset", "message"),
    [
        (lambda y: y, None, "asks for y; its arguments must be among"),
        (lambda x: x < 0.5, None, "True or False"),
        (lambda p: p, None, r"shape \(3, 2\)"),
        (lambda x: None, None, "real numbers"),
        (lambda x: x - 0.5, lambda y: {"x": y}, "reset of event 'e' asks for y"),
        (lambda x: x - 0.5, lambda x: 2 * x, "must return a dict"),
        (lambda x: x - 0.5, lambda x: {"y": x}, "returns 'y', but can set only"),
        (lambda x: x - 0.5, lambda x: {"x": x[:2]}, r"shape \(2,\)"),
        (lambda x: x - 0.5, lambda count: {"count": count + 1}, "a row for each"),
    ],
)
def test_bad_functions_are_refused(build, condition, reset, message):
    with pytest.raises(dynsys.InputError, match=message):
        dynsys.simulate(build(Event("e", condition, reset=reset)), 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Event(abs, "e"), "name first"),
        (lambda: Event("e", 1.0), "must be a function"),
        (lambda: Event("e", abs, reset={"x": 0}), "function that returns a dict"),
        (lambda: Event("e", abs, direction="down"), "direction"),
        (lambda: Event("e", abs, terminal=-1), "terminal"),
        (lambda: as_block([abs]), "must be dynsys.Event"),
        (lambda: as_block([Event("e", lambda x: x)] * 2), "two events called e"),
        (lambda: as_equations(Event("e", lambda x: x[0] if x[1] > 0 else 1)), "np.where"),
        (
            lambda: Equations(lambda x: {"next_x": x}, states={"x": 0}, period=1, events=bounce()),
            "has a period",
        ),
    ],
)
def test_bad_events_are_refused(make, message):
    with pytest.raises(dynsys.InputError, match=message):
        make()
