"""`dynsys.Equations` against the same NumPy function under ``solve_ivp``, and against Diffrax.

Every solver runs at the loosest tolerance, in quarters of a decade, at which all its samples are
within `ACCURACY` of a reference.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import dynsys
import windfarm
from benchmarks.dspa import tuned
from benchmarks.harness import Row, agree, best_time, race
from benchmarks.own_models import Case, power_network, seeker
from dynsys.arguments import Floats

ACCURACY = 1e-6
SAMPLES, DRAWS = 201, 1000
#: From a relative tolerance to the flat states at the samples.
Solver = Callable[[float], Floats]


def _loosest(solve: Solver, exact: Floats, accuracy: float = ACCURACY) -> float:
    for rtol in 10.0 ** -np.arange(4, 13, 0.25):
        if np.abs(solve(rtol) - exact).max() <= accuracy:
            return float(rtol)
    raise SystemExit(f"A solver does not reach {accuracy:g}.")


def _fastest(solvers: dict[str, Solver], exact: Floats) -> tuple[str, float]:
    """The name and the tolerance of the solver that gets there soonest."""
    rtols = {name: _loosest(solve, exact) for name, solve in solvers.items()}
    seconds = race(*(partial(solvers[name], rtol) for name, rtol in rtols.items()), seconds=1.0)
    name = list(rtols)[int(np.argmin(seconds))]
    return name, rtols[name]


def _by_scipy(case: Case, times: Floats, method: str, rtol: float, **changed: Any) -> Floats:
    rhs, tolerances = case.rhs(np, **changed), {"rtol": rtol, "atol": rtol / 1000}
    return np.asarray(solve_ivp(rhs, (0, case.end), case.x0, method, times, **tolerances).y.T)


def _scipy_solvers(case: Case, times: Floats) -> dict[str, Solver]:
    """None of the models is stiff, so BDF and Radau are far slower."""
    return {name: partial(_by_scipy, case, times, name) for name in ("RK45", "DOP853", "LSODA")}


def _compiled(block: dynsys.System, times: Floats, rtol: float) -> dynsys.Trajectory:
    return dynsys.simulate(block, times[-1], t_eval=times, method="compiled", rtol=rtol)


def _flat(block: dynsys.System, times: Floats, rtol: float) -> Floats:
    run = _compiled(block, times, rtol)
    return np.hstack([run[key] for key in block.states])


def _by_diffrax(case: Case, times: Floats, name: str) -> Callable[..., Floats]:
    """Compiled at its first call. The tolerance and any changed parameters are its arguments."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    own = case.for_jax()

    def run(rtol: float, changed: dict[str, float]) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(case.rhs(jax.numpy, **own, **changed)),
            getattr(diffrax, name)(),
            t0=0.0,
            t1=case.end,
            dt0=None,
            y0=jax.numpy.asarray(case.x0),
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol / 1000),
            max_steps=10**6,
        ).ys

    compiled = jax.jit(run)
    return lambda rtol, **changed: np.asarray(compiled(float(rtol), changed))


def _one_run(case: Case, required: float, goal: float) -> Iterator[Row]:
    block, times = case.block(), np.linspace(0, case.end, SAMPLES)
    exact = _by_scipy(case, times, "DOP853", 1e-12)
    ours = partial(_compiled, block, times, _loosest(partial(_flat, block, times), exact))
    peers = {name: _by_diffrax(case, times, name) for name in ("Tsit5", "Dopri8")}
    for library, solvers in ("NumPy", _scipy_solvers(case, times)), ("Diffrax", peers):
        name, rtol = _fastest(solvers, exact)
        own, theirs = race(ours, partial(solvers[name], rtol))
        targets = (required, goal) if library == "NumPy" else (None, None)
        yield Row(case.name, own, f"{library}, {name}", theirs, *targets)


def _largest() -> Row:
    """Both run DOP853 at one tolerance, since a search for the loosest would take too long."""
    case = power_network(10**5)._replace(end=10.0)
    times = np.linspace(0, case.end, 21)
    ours, states = best_time(partial(_flat, case.block(), times, 1e-8), repeats=1, warm=False)
    theirs, exact = best_time(
        partial(_by_scipy, case, times, "DOP853", 1e-8), repeats=1, warm=False
    )
    note = agree(case.name, np.abs(states - exact).max(), ACCURACY)
    return Row(f"{case.name}, over 10 s", ours, "NumPy, DOP853", theirs, note=note)


def _for_each(solve: Callable[..., Floats], draws: list[dict[str, float]]) -> Floats:
    return np.array([solve(**draw) for draw in draws])


def _draws() -> Iterator[Row]:
    """Each solver keeps the tolerance that it needs at the nominal parameters."""
    case = seeker()
    block, times = case.block(), np.linspace(0, case.end, 11)
    exact = _by_scipy(case, times, "DOP853", 1e-12)
    values = np.random.default_rng(0).uniform([0.3, 0.8], [0.5, 1.2], (DRAWS, 2)).tolist()
    draws = [{"gain": gain, "best": best} for gain, best in values]
    rtol = _loosest(partial(_flat, block, times), exact)

    def ours() -> Floats:
        return np.array([_compiled(block.replace(**draw), times, rtol)["theta"] for draw in draws])

    own, theta = best_time(ours, warm=False)
    label = f"{DRAWS:,} draws of two parameters of the extremum seeker"
    peers = {name: _by_diffrax(case, times, name) for name in ("Tsit5", "Dopri8")}
    for library, solvers in ("NumPy", _scipy_solvers(case, times)), ("Diffrax", peers):
        name, their_rtol = _fastest(solvers, exact)
        solve = partial(solvers[name], their_rtol)
        _for_each(solve, draws[:1])  # Diffrax compiles
        theirs, states = best_time(partial(_for_each, solve, draws), repeats=1, warm=False)
        note = agree(label, np.abs(states[..., 3:] - theta).max(), 10 * ACCURACY)
        required, goal = (10, 30) if library == "NumPy" else (None, None)
        yield Row(label, own, f"{library}, {name}", theirs, required, goal, note)


def _dspa() -> Iterator[Row]:
    plant, scheme = tuned(windfarm.load("thesis-4x3"))
    peak, omega = scheme.dither.amplitude, scheme.dither.frequencies
    alpha, beta, low, high = scheme.gain, scheme.consensus_gain, scheme.low_pass, scheme.high_pass

    def seek(t: Any, theta: Any, zeta: Any, xi: Any, eta: Any, z: Any, network: Any) -> Any:
        mu, y = peak * np.sin(omega * t), zeta + z
        return {
            "u": theta + mu,
            "d_theta": alpha * xi,
            "d_zeta": -beta * (network.laplacian @ y),
            "d_xi": low * ((y - eta) * mu - xi),
            "d_eta": high * (y - eta),
        }

    loop, zeros = dynsys.feedback(plant, scheme), np.zeros(12)
    start = loop.unpack(loop.x0)
    states = {"theta": start["theta"], "zeta": start["zeta"], "xi": zeros, "eta": zeros}
    own = dynsys.Equations(
        seek, states=states, inputs={"z": 12}, parameters={"network": scheme.network}
    )
    simulate = partial(dynsys.simulate, t_span=14 * scheme.dither.period, method="compiled")
    users, ours = partial(simulate, dynsys.feedback(plant, own)), partial(simulate, loop)
    exact = ours(rtol=1e-10)["theta"]
    # The default tolerance of ours follows the size of the filters' ripple, and so is looser.
    error = np.abs(ours()["theta"] - exact).max()
    rtol = _loosest(lambda rtol: users(rtol=rtol)["theta"], exact, error)
    for label, run in ("at equal accuracy", partial(users, rtol=rtol)), ("by default", users):
        case = f"High-order D-SPA on the 4×3 farm, written by a user, {label}"
        note = agree(case, np.abs(run()["theta"] - exact).max(), error)
        written, built_in = race(run, ours)
        yield Row(case, written, "HighOrderDSPA", built_in, 1 / 3, 0.67, note)


def first_results(library: str) -> None:
    """Print the seconds to the first result of one model in this process, and of a second."""
    if library == "Diffrax":
        import diffrax  # noqa: F401  (imports are not timed)
    else:
        assert all((dynsys.Equations, dynsys.simulate))
    for case in power_network(30), seeker():
        times, began = np.linspace(0, case.end, SAMPLES), time.perf_counter()
        if library == "Diffrax":
            _by_diffrax(case, times, "Tsit5")(1e-8)
        else:
            _compiled(case.block(), times, 1e-8)
        print(time.perf_counter() - began)


def growth(agents: int) -> None:
    """Print the seconds to build and to run a network, its evaluations, and the peak memory."""
    times = np.linspace(0, 40, 21)
    _compiled(power_network(200).block(), times, 1e-8)
    building, block = best_time(power_network(agents).block, repeats=1, warm=False)
    running, run = best_time(partial(_compiled, block, times, 1e-8), repeats=1, warm=False)
    print(building, running, run.statistics["evaluations"], Row("", 0).megabytes)


def _in_new_process(call: str) -> list[float]:
    command = [sys.executable, "-c", f"from benchmarks import equations; equations.{call}"]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def measure() -> Iterator[Row]:
    for agents in 10**3, 10**4, 10**5:
        building, running, evaluations, megabytes = _in_new_process(f"growth({agents})")
        each = 1e9 * running / evaluations / agents
        note = f"built in {building:.2g} s; {each:.0f} ns an agent and evaluation"
        yield Row(f"Swing equations, {agents:,} agents", running, note=note, megabytes=megabytes)
    yield from _one_run(seeker(), 10, 30)
    yield from _one_run(power_network(30), 5, 15)
    yield from _one_run(power_network(1000), 2, 5)
    yield _largest()
    yield from _draws()
    yield from _dspa()
    ours, theirs = (_in_new_process(f"first_results({name!r})") for name in ("dynsys", "Diffrax"))
    yield Row("First result of a new model", ours[1], "Diffrax, compiling", theirs[1], 10, 50)
    yield Row("The same, as the first in its process", ours[0], "Diffrax, compiling", theirs[0])
