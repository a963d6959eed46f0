"""Stability by analysis, against what simulation takes."""

from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import dynsys
import schemes
import windfarm
from benchmarks.dspa import Script, tuned
from benchmarks.harness import Row, agree, best_time
from dynsys.arguments import Floats

BRACKET = (6.0, 100.0)
#: The lower end's slowest multiplier is 0.82, so a run this long takes it to a thousandth.
PERIODS = 35
#: A run is at rest when this share of its way is left.
AT_REST = 1e-3


def thesis_scheme(plant: windfarm.ParkPlant, gain: float) -> schemes.HighOrderDSPA:
    """Xu (2016), 4.5, with power in units of one turbine in free wind."""
    grid = dynsys.Network.from_laplacian(plant.farm.network().laplacian / 5)
    return schemes.HighOrderDSPA(
        grid,
        schemes.Sinusoids(0.01, 0.11 + 0.01 * np.arange(12)),
        theta0=1 / 3,
        maximize=True,
        gain=gain / plant.greedy().power.max(),
        consensus_gain=1.0,
        low_pass=0.01,
        high_pass=0.01,
    )


def bisection(plant: windfarm.ParkPlant, method: str) -> float:
    """To 1%. A run from θ₀ overflows below the limit, so each goes on from one that settled."""

    def end_of_run(gain: float, start: Floats | None) -> Floats | None:
        scheme = thesis_scheme(plant, gain)
        script, times = Script(plant, scheme), scheme.dither.period * np.arange(PERIODS + 1)

        def overflows(t: float, x: Floats) -> float:
            return float(2 - np.abs(x[: script.m]).max())

        overflows.terminal = True  # type: ignore[attr-defined]
        x0 = script.x0 if start is None else start
        options = {"events": overflows, "rtol": 1e-6, "atol": 1e-9}
        run = solve_ivp(script.rhs, (0, times[-1]), x0, method, times, **options)
        changes = np.abs(np.diff(run.y[: script.m])).max(axis=0, initial=0.0)
        has_settled = run.status == 0 and changes[-1] < 0.01 * changes.max()
        return np.asarray(run.y[:, -1]) if has_settled else None

    low, high = BRACKET
    start = end_of_run(low, None)
    while high - low > 0.01 * low:
        middle = (low + high) / 2
        if (end := end_of_run(middle, start)) is None:
            high = middle
        else:
            low, start = middle, end
    return (low + high) / 2


def critical_gain() -> Row:
    plant = windfarm.ParkPlant(windfarm.load("thesis-4x3"))

    def make(gain: float) -> dynsys.System:
        return dynsys.feedback(plant, thesis_scheme(plant, gain))

    ours, limit = best_time(partial(dynsys.stability_limit, make, BRACKET), repeats=2)
    tried = {
        method: best_time(partial(bisection, plant, method), repeats=1, warm=False)
        for method in ("RK45", "DOP853", "LSODA")
    }
    method = min(tried, key=lambda name: tried[name][0])
    theirs, found = tried[method]
    case = "The critical gain on the thesis's farm"
    note = f"{limit:.2f} and {found:.2f}; {agree(case, abs(found / limit - 1), 0.01)}"
    return Row(case, ours, f"bisection on NumPy, {method}", theirs, 10, 100, note)


def dense_exponent(loop: dynsys.System, rest: dynsys.SteadyState) -> float:
    """Of D-SPA, from its whole monodromy matrix, in which the first multiplier is that of Σζ."""
    orbit, period = rest.orbit, rest.period
    assert orbit is not None and period is not None
    x = np.concatenate([orbit[key][0] for key in loop.states])
    # The ripple of ξ is far smaller than what a change of θ makes of it.
    peaks = [np.abs(orbit[key]).max() * (100 if key == "xi" else 1) for key in loop.states]
    sizes = np.repeat(peaks, x.size // len(peaks))

    def end(start: Floats) -> Floats:
        run = dynsys.simulate(
            loop, period, x0=start, t_eval=[0], method="compiled", rtol=1e-8, atol=1e-8 * sizes
        )
        return np.concatenate(list(run.final_state.values()))

    moves = 1e-4 * np.diag(sizes)
    matrix = np.array([(end(x + move) - end(x - move)) / (2e-4 * sizes) for move in moves])
    return float(np.log(np.sort(np.abs(np.linalg.eigvals(matrix)))[-2]) / period)


def slowest_exponent(case: str, loop: dynsys.System, exact: float | None = None) -> Row:
    ours, rest = best_time(partial(dynsys.steady_state, loop), repeats=1)
    rate = -float(rest.exponents[0].real)
    run = partial(dynsys.simulate, loop, -np.log(AT_REST) / rate, method="compiled")
    note = agree(case, abs(rate / -(exact or dense_exponent(loop, rest)) - 1), 1e-3)
    return Row(case, ours, "a compiled run to rest", best_time(run)[0], 0.01, None, note)


def measure() -> Iterator[Row]:
    yield critical_gain()
    loop = dynsys.feedback(*tuned(windfarm.load("horns-rev-1")))
    yield slowest_exponent("The slowest exponent of D-SPA on Horns Rev 1", loop)
    graphs = {
        "a random graph": nx.random_regular_graph(4, 1000, 0),
        "a grid": nx.grid_2d_graph(25, 40),
    }
    for name, graph in graphs.items():
        network, delay = dynsys.Network(graph), 0.15
        start = np.random.default_rng(0).random(network.agents)
        loop = schemes.AverageConsensus(schemes.Messages(network, delay=delay), start)
        modes = np.linalg.eigvalsh(network.laplacian.toarray())[1:]
        exact = float(lambertw(-modes * delay).real.max() / delay)
        yield slowest_exponent(f"That of delayed consensus, 1,000 agents on {name}", loop, exact)
