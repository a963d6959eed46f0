"""Event-triggered consensus, against a NumPy script that restarts ``solve_ivp`` at each event."""

from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp

import dynsys
from benchmarks.harness import Row, agree, best_time, race
from dynsys.arguments import Floats, SparseMatrix

AGENTS, END, DECAY = 100, 24.0, 0.5


def _excess(t: float, x: Floats, sent: Floats) -> Floats:
    return np.asarray(np.abs(x - sent) - 0.016 * np.exp(-DECAY * t))


def _by_scipy(laplacian: SparseMatrix, x0: Floats) -> tuple[Floats, Floats]:
    """The final state and the times of the events.

    One event function takes the largest excess, which is far faster than one for each agent.
    """
    t, x, sent, times = 0.0, x0, x0.copy(), list[float]()

    def first(t: float, x: Floats) -> float:
        return float(_excess(t, x, sent).max())

    vars(first).update(terminal=True, direction=1)
    while True:
        part = solve_ivp(
            lambda t, x: -(laplacian @ sent), (t, END), x, events=first, rtol=1e-8, atol=1e-11
        )
        t, x = part.t[-1], part.y[:, -1]
        if part.status == 0:
            return x, np.array(times)
        agent = _excess(t, x, sent).argmax()
        sent[agent] = x[agent]
        times.append(t)


def measure() -> Iterator[Row]:
    network = dynsys.Network(nx.random_regular_graph(4, AGENTS, seed=0))
    x0 = np.random.default_rng(0).standard_normal(AGENTS)
    agents = dynsys.Equations(
        lambda sent, network: {"d_x": -network.laplacian @ sent, "d_sent": 0.0},
        states={"x": x0, "sent": x0},
        parameters={"network": network},
        events=dynsys.Event("send", _excess, reset=lambda x: {"sent": x}, direction=1),
    )
    script = partial(_by_scipy, network.laplacian, x0)
    compiled = partial(dynsys.simulate, agents, END, method="compiled")
    (x, times), ours = script(), compiled()
    # A rounding error in one event's time grows from event to event, so the later ones differ.
    early = np.abs(ours.events["send"].t[:1000] - times[:1000]).max()
    case = f"{AGENTS} agents, {ours.statistics['events']:,} events"
    agree(case, np.abs(ours["x"][-1] - x).max(), 1e-5)
    note = f"SciPy has {times.size:,} events; the first 1,000 {agree(case, early, 1e-6)}"
    own, theirs = race(compiled, script, rounds=2)
    yield Row(f"{case}, compiled", own, "NumPy, RK45 restarted", theirs, 10, 50, note)
    default, _ = best_time(partial(dynsys.simulate, agents, END), repeats=1, warm=False)
    yield Row(f"{case}, by default", default, "NumPy, RK45 restarted", theirs)
