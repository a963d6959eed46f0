"""Agreeing on an average, and tracking one that moves."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, as_count, as_floats, as_number, shaped
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal, as_signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, warn
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import kernel
from dynsys.network.network import Network, require_network
from schemes.consensus.coupling import Coupling
from schemes.consensus.limits import warn_if_a_mode_grows
from schemes.consensus.messages import Messages, Topology, keeps_switching
from schemes.consensus.switching import Switching

Reference = ArrayLike | Callable[[float], ArrayLike] | Signal | None


class AverageConsensus(Diagram):
    """``x' = −β L x``: every agent tends to the mean of the initial values.

    Parameters
    ----------
    network : Network, Switching or Messages
        A connected, balanced network.
    x0 : array_like, shape (agents,) or (agents, d)
        The agents' values.
    consensus_gain : float, optional
        β.

    Examples
    --------
    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> scheme = schemes.AverageConsensus(dynsys.Network(nx.cycle_graph(4)), [1, 2, 3, 6])
    >>> print(dynsys.simulate(scheme, 10.0)["x"][-1].round(4))
    [3. 3. 3. 3.]
    """

    def __init__(self, network: Topology, x0: ArrayLike, *, consensus_gain: float = 1.0) -> None:
        gain = as_number(consensus_gain, "consensus_gain", sign="positive")
        coupling = Coupling(network, "Average consensus", gain)
        start = as_floats(x0, "x0")
        self.law = coupling.law
        _require_rows(start.shape, coupling.agents, "x0")
        block = Block(
            "consensus",
            states={"x": start},
            agents=coupling.network.nodes,
            **coupling.consensus("x", start.shape, gain),
        )
        super().__init__([block, *coupling.sources()], name="consensus")


class DynamicAverageConsensus(Diagram):
    """``ζ' = −β L y`` with ``y = ζ + u``: every y_i tracks the mean of the references u_j.

    Σζ is conserved, so an agent that leaves takes its share along and biases the rest; see
    `PIConsensus`. `tracking_bound` gives the error. Source: Xu (2016), (4.9) to (4.11).

    Parameters
    ----------
    network : Network, Switching or Messages
        A connected, balanced network.
    reference : array_like, callable or Signal, optional
        u, of shape (agents,) or (agents, d): a constant, ``reference(t)``, or samples at
        ``times``. By default ``u`` is left as an input.
    times : array_like, optional
        The times of the samples, which are joined by straight lines.
    dimension : int, optional
        d, for an input left open.
    consensus_gain : float, optional
        β.

    Examples
    --------
    The references rise together, and every agent tracks their mean 3 + t:

    >>> import networkx as nx, numpy as np
    >>> import dynsys, schemes
    >>> ring = dynsys.Network(nx.cycle_graph(4))
    >>> scheme = schemes.DynamicAverageConsensus(ring, lambda t: np.array([1, 2, 3, 6]) + t)
    >>> print(dynsys.simulate(scheme, 10.0)["y"][-1].round(4))
    [13. 13. 13. 13.]
    """

    def __init__(
        self,
        network: Topology,
        reference: Reference = None,
        *,
        times: ArrayLike | None = None,
        dimension: int | None = None,
        consensus_gain: float = 1.0,
    ) -> None:
        gain = as_number(consensus_gain, "consensus_gain", sign="positive")
        coupling = Coupling(network, "Dynamic average consensus", gain)
        self.law = coupling.law
        sources, shape = _references(reference, times, dimension, coupling.agents)
        blocks = [tracker(coupling, shape, gain), *coupling.sources(), *sources]
        super().__init__(blocks, name="consensus")


def tracker(coupling: Coupling, shape: Shape, gain: float, **options: Any) -> Block:
    """The block of dynamic average consensus, from ``u`` to ``y``."""
    return Block(
        "consensus",
        states={"zeta": np.zeros(shape)},
        outputs={"y": shape},
        output=add_state,
        sparsity="diagonal",
        agents=coupling.network.nodes,
        **coupling.consensus("zeta", shape, gain, inputs={"u": shape}, offset="u", value="y"),
        **options,
    )


@kernel
def add_state(zeta: Floats, u: Floats, y: Floats) -> None:
    """``y = ζ + u``."""
    state, given, out = raveled(zeta), raveled(u), raveled(y)
    for k in range(out.size):
        out[k] = state[k] + given[k]


class PIConsensus(Diagram):
    """``y' = −α (y − u) − k_P L y + k_I Lᵀ q`` and ``q' = −k_I L y``.

    Every y_i tends to the mean reference of the agents that it is connected with, from any
    state, so it recovers when agents leave or join. Each change of the links upsets it anew. On a
    digraph q travels against the links. Source: Freeman, Yang and Lynch (2006).

    Parameters
    ----------
    network : Network, Switching or Messages
        A connected, balanced network.
    reference, times, dimension : optional
        As for `DynamicAverageConsensus`.
    gain : float, optional
        α, the rate at which new references enter.
    consensus_gain : float, optional
        k_P.
    integral_gain : float, optional
        k_I.
    y0 : array_like, optional
        The initial estimates.

    Examples
    --------
    The estimates reach the mean reference even from a wrong start:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> scheme = schemes.PIConsensus(dynsys.Network(nx.cycle_graph(4)), [1, 2, 3, 6], y0=100.0)
    >>> print(dynsys.simulate(scheme, 30.0)["y"][-1].round(4))
    [3. 3. 3. 3.]
    """

    def __init__(
        self,
        network: Topology,
        reference: Reference = None,
        *,
        times: ArrayLike | None = None,
        dimension: int | None = None,
        gain: float = 1.0,
        consensus_gain: float = 1.0,
        integral_gain: float = 1.0,
        y0: ArrayLike = 0.0,
    ) -> None:
        alpha = as_number(gain, "gain", sign="positive")
        proportional = as_number(consensus_gain, "consensus_gain", sign="non-negative")
        integral = as_number(integral_gain, "integral_gain", sign="positive")
        coupling = Coupling(network, "PI consensus", proportional)
        self.law = coupling.law
        sources, shape = _references(reference, times, dimension, coupling.agents)
        warn_if_a_mode_grows(
            self.law,
            lambda s, m: s * (s + alpha + proportional * m) + (integral * m) ** 2,
            "PI consensus",
        )
        if keeps_switching(network):
            warn(
                "PI consensus does not converge while links keep switching: each change of L moves "
                "the q at which it rests. DynamicAverageConsensus does converge on such links."
            )
        inputs = {"u": shape, "_Ly": shape, "_Lq": shape}
        block = Block(
            "consensus",
            states={"y": shaped(y0, shape, "y0"), "q": np.zeros(shape)},
            parameters={"gain": alpha, "integral_gain": integral},
            derivative=_proportional_integral,
            sparsity="diagonal",
            rate=alpha + integral * coupling.radius,
            agents=coupling.network.nodes,
            **coupling.consensus("y", shape, proportional, inputs=inputs),
        )
        products = [
            coupling.product("y", "_Ly", shape),
            coupling.product("q", "_Lq", shape, transposed=True),
        ]
        systems = [block, *products, *coupling.sources(), *sources]
        super().__init__(systems, name="consensus", outputs=["y"])


@kernel
def _proportional_integral(
    gain: float,
    integral_gain: float,
    y: Floats,
    u: Floats,
    _Ly: Floats,
    _Lq: Floats,
    d_y: Floats,
    d_q: Floats,
) -> None:
    estimate, given, own, others = raveled(y), raveled(u), raveled(_Ly), raveled(_Lq)
    rate, integrand = raveled(d_y), raveled(d_q)
    for k in range(estimate.size):
        rate[k] = gain * (given[k] - estimate[k]) + integral_gain * others[k]
        integrand[k] = -integral_gain * own[k]


def tracking_bound(network: Network, slopes: ArrayLike, *, consensus_gain: float = 1.0) -> float:
    """Return sup ‖(I − 11ᵀ/m) u'‖ / (β λ₂), the ultimate error of `DynamicAverageConsensus`.

    It bounds the Euclidean norm of y − mean(u) over all agents, once the transient has died.

    Parameters
    ----------
    network : Network
        A connected, balanced network.
    slopes : float or array_like, shape (times, agents) or (times, agents, d)
        Samples of the references' derivative u', or the supremum itself.
    consensus_gain : float, optional
        β.
    """
    if isinstance(network, Messages | Switching):
        raise InputError("The tracking bound holds on a fixed Network with instant messages only.")
    agents = require_network(network).agents
    network.require_connected("The tracking bound")
    network.require_balanced("The tracking bound")
    rates = as_floats(slopes, "slopes")
    if rates.ndim:
        _require_rows(rates.shape[1:], agents, "Each sample of slopes")
        disagreement = (rates - rates.mean(axis=1, keepdims=True)).reshape(len(rates), -1)
        rates = np.linalg.norm(disagreement, axis=1).max()
    beta = as_number(consensus_gain, "consensus_gain", sign="positive")
    return abs(float(rates)) / (beta * network.algebraic_connectivity) if agents > 1 else 0.0


def _references(
    reference: Reference, times: ArrayLike | None, dimension: int | None, agents: int
) -> tuple[list[System], Shape]:
    """The source of ``u``, unless that is left open, and its shape."""
    if reference is None:
        shape = (agents,) if dimension is None else (agents, as_count(dimension, "dimension"))
        return [], shape
    if times is None:
        source = as_signal("u", reference)
    else:
        source = Signal("u", cast(ArrayLike, reference), times=times)
    _require_rows(source.outputs["u"], agents, "The reference")
    return [source], source.outputs["u"]


def _require_rows(shape: Shape, agents: int, name: str) -> None:
    if len(shape) not in (1, 2) or shape[0] != agents:
        raise InputError(
            f"{name} has shape {shape}, but the network needs ({agents},) or ({agents}, d)."
        )
