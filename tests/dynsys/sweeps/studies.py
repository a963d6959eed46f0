"""The sweeps whose stores are kept in the folders ``stores-*``, as earlier releases wrote them.

Never write those again. To add a release's, run this file with that release and a new folder.
The release of ``stores-without-note`` made no note of itself in ``grid.json``.
"""

import sys
from pathlib import Path

import networkx as nx
import numpy as np

import discrete
import dynsys
import plants
import schemes
import windfarm


def farm(k=1):
    return windfarm.Farm([0.0, 500.0 * k], [0.0, 0.0], 80.0)


def pair(k=1):
    return dynsys.Network(nx.path_graph(1 + k))


def squares(k=1):
    return dynsys.costs.LeastSquares(np.ones((2, 1, 1)), [[1.0], [2.0 * k]])


def decay(x, rate, d_x):
    d_x[:] = -rate * x


def bowl(k=1):
    return plants.StaticMap(lambda u: (u - k) ** 2, inputs=2)


#: Each makes something, and for k = 2 something else. The insides of these have never changed.
DATA = {
    "farm": farm,
    "turbine": lambda k: windfarm.Turbine([4.0, 12.0], [1e5, 1e6 * k], [0.75, 0.5], 80.0),
    "rose": lambda k: windfarm.WindRose([0, 180], [1, 3], speed=8.0 * k),
    "series": lambda k: windfarm.WindSeries([0, 600], [270, 90 * k]),
    "network": pair,
    "links": lambda k: dynsys.RandomLinks(pair(), 0.25 * k),
    "cost": squares,
    "problem": lambda k: dynsys.Problem(squares(), regularizer=dynsys.prox.L1(0.5 * k)),
    "constraint": lambda k: dynsys.cones.Constraint(
        np.ones((2, 1, 1)), [[1.0], [k]], dynsys.cones.NonNegative(1)
    ),
    "algorithm": lambda k: discrete.AugDGM(0.25 * k),
    "sinusoids": lambda k: schemes.Sinusoids(0.5 * k, [1.0, 2.0]),
    "squares": lambda k: schemes.SquareWaves(0.5, 2, hold=1.0 * k),
    "signs": lambda k: schemes.RandomSigns(0.5, 2, hold=1.0, seed=k),
    "gain": lambda k: 0.5 * k,
}
#: The insides of these may change with any release.
BLOCKS = {
    "park": lambda k: windfarm.ParkPlant(farm(), wind_speed=7.0 + k),
    "steady": lambda k: windfarm.SteadyPlant(farm(), wind_speed=7.0 + k),
    "dynamic": lambda k: windfarm.DynamicPlant(farm(k)),
    "scheme": lambda k: schemes.BasicDSPA(
        pair(), schemes.Sinusoids(0.5, [1.0, 3.0]), theta0=0.0, gain=0.25 * k, consensus_gain=8.0
    ),
    "map": bowl,
    "own": lambda k: dynsys.Block(
        "own", states={"x": [1.0]}, parameters={"rate": 1.0 * k}, derivative=decay
    ),
    "study": lambda k: windfarm.seek if k == 1 else windfarm.annual_energy,
}
KINDS = {"data": DATA, "blocks": BLOCKS}


def things(kind, changed=None):
    return {name: make(2 if name == changed else 1) for name, make in KINDS[kind].items()}


def in_grid(values, store, **options):
    """Sweep one point that has each value as an argument; true if it was computed."""
    calls = []
    grid = {name: {"base": value} for name, value in values.items()}
    dynsys.sweep(lambda **arguments: calls.append(1), grid, store=store, workers=1, **options)
    return bool(calls)


def named(values, store, *, prelude="", **options):
    """Sweep a function that names each value as a global; true if it was computed."""
    scope = {"__name__": "__main__", "calls": [], **values}
    exec(f"{prelude}\ndef point(k):\n    calls.append(({', '.join(values)}))\n    return k", scope)
    dynsys.sweep(scope["point"], {"k": [1]}, store=store, workers=1, **options)
    return bool(scope["calls"])


def tuned():
    return {"scheme": schemes.tune(bowl(), pair(), theta0=0.0, bounds=(-2, 2))}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for kind in KINDS:
        for sweep in in_grid, named:
            sweep(things(kind), folder / f"{kind}-{sweep.__name__}")
    named(tuned(), folder / "tuned")
