"""Models as a user writes them. Each takes the array module, so that Diffrax can run it too."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

import dynsys
from dynsys.arguments import Floats


class Case(NamedTuple):
    """``build(np)`` is the function. ``for_jax`` has the parameters that JAX needs otherwise."""

    name: str
    build: Callable[[ModuleType], Callable[..., dict[str, Any]]]
    states: Mapping[str, Any]
    parameters: Mapping[str, Any]
    end: float
    for_jax: Callable[[], Mapping[str, Any]] = dict

    def block(self) -> dynsys.Equations:
        return dynsys.Equations(self.build(np), states=self.states, parameters=self.parameters)

    @property
    def x0(self) -> Floats:
        return np.concatenate([np.ravel(start) for start in self.states.values()])

    def rhs(self, xp: ModuleType, **changed: Any) -> Callable[..., Floats]:
        """The same function on a flat state, whose parts are all of one shape."""
        function = self.build(xp)
        parameters = list({**self.parameters, **changed}.values())
        if self.x0.size == len(self.states):
            return lambda t, x, *_: xp.array([*function(t, *x, *parameters).values()])
        shape = len(self.states), -1

        def rates(t: float, x: Floats, *_: object) -> Any:
            return xp.concatenate([*function(t, *x.reshape(shape), *parameters).values()])

        return rates


def seeker(end: float = 100.0) -> Case:
    """Extremum seeking on a second-order plant."""

    def build(np: ModuleType) -> Callable[..., dict[str, Any]]:
        def seek(
            t: Any, x: Any, v: Any, mean: Any, theta: Any, gain: Any, best: Any
        ) -> dict[str, Any]:
            dither = np.sin(3.0 * t)
            varying = (x - best) ** 2 - mean
            return {
                "d_x": v,
                "d_v": 36.0 * (theta + 0.2 * dither - x) - 8.4 * v,
                "d_mean": 0.5 * varying,
                "d_theta": -gain * varying * dither,
            }

        return seek

    states = dict.fromkeys(["x", "v", "mean", "theta"], 0.0)
    return Case("Extremum seeking, 4 states", build, states, {"gain": 0.4, "best": 1.0}, end)


def power_network(agents: int) -> Case:
    """The swing equations under distributed averaging PI control, on a small-world graph."""

    def build(np: ModuleType) -> Callable[..., dict[str, Any]]:
        def swing(
            t: Any, angle: Any, speed: Any, p: Any, load: Any, B: Any, Bt: Any, L: Any
        ) -> dict[str, Any]:
            flows = B @ (4.0 * np.sin(Bt @ angle))
            return {
                "d_angle": speed,
                "d_speed": p - load - 0.2 * speed - flows,
                "d_p": -speed - 0.2 * (L @ p),
            }

        return swing

    network = dynsys.Network(nx.connected_watts_strogatz_graph(agents, 4, 0.1, seed=0))
    matrices = {"B": network.incidence, "Bt": network.incidence.T.tocsr(), "L": network.laplacian}
    if agents <= 100:  # where dense products are the faster for NumPy
        matrices = {key: matrix.toarray() for key, matrix in matrices.items()}

    def for_jax() -> dict[str, Any]:
        from jax.experimental.sparse import BCOO

        return {k: BCOO.from_scipy_sparse(m) for k, m in matrices.items() if agents > 100}

    load = np.random.default_rng(0).uniform(-1, 2, agents)
    states = dict.fromkeys(["angle", "speed", "p"], np.zeros(agents))
    name = f"Swing equations with averaging PI, {agents:,} agents"
    return Case(name, build, states, {"load": load, **matrices}, 40.0, for_jax)
