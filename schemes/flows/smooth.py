"""Flows for problems with a smooth cost and nothing else."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.errors import InputError, warn
from dynsys.jit.arrays import add_scaled
from dynsys.jit.kernels import kernel
from dynsys.problems.problem import Problem
from schemes.consensus.average import tracker
from schemes.consensus.messages import Topology
from schemes.flows.base import Flow


class _Smooth(Flow):
    def __init__(
        self,
        problem: Problem,
        network: Topology,
        *,
        consensus_gain: float = 1.0,
        x0: ArrayLike = 0.0,
    ) -> None:
        gain = as_number(consensus_gain, "consensus_gain", sign="positive")
        self._check(problem, network, x0, gain)
        if not problem.spec.is_plain:
            raise InputError(
                f"{type(self).__name__} would ignore the regularizer, constraint, coupling or "
                "private components of this problem. Use schemes.PrimalDualFlow."
            )
        self._assemble(*self._equations(gain))

    def _equations(self, gain: float, /) -> list[System]:
        raise NotImplementedError

    def _descent(self, beta: float, along: str) -> Diagram:
        """``x' = −along − β L x``."""
        block = Block(
            "descent",
            states={"x": self._first},
            derivative=_descend,
            sparsity="diagonal",
            rate=self._curvature,
            agents=self._coupling.network.nodes,
            **self._coupling.consensus("x", self._shape, beta, inputs={"slope": self._shape}),
        )
        return Diagram([block.renamed({"slope": along})], name="descent")


@kernel
def _descend(slope: Floats, d_x: Floats) -> None:
    add_scaled(d_x, -1.0, slope)


class GradientFlow(_Smooth):
    """``x' = −∇f(x) − β L x``, the limit of `discrete.DGD`. It stops O(1/β) from the optimum.

    Parameters
    ----------
    problem : Problem
        A smooth problem.
    network : Network, Switching or Messages
        A connected, balanced network.
    consensus_gain : float, optional
        β.
    x0 : array_like, optional
        The start, for all agents or for each.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at 3. Each agent stops 2 / (1 + 2β) from it:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 2, [[1.0], [5.0]]))
    >>> flow = schemes.GradientFlow(problem, dynsys.Network(nx.path_graph(2)), consensus_gain=2.0)
    >>> print(dynsys.simulate(flow, 30.0)["x"][-1].ravel().round(3))
    [2.6 3.4]
    """

    def _equations(self, beta: float) -> list[System]:
        return [self._descent(beta, "_g")]


class TrackingFlow(_Smooth):
    """``x' = −y − β L x``, where ``y = ζ + ∇f(x)`` and ``ζ' = −β L y`` track the mean gradient.

    It is the limit of `discrete.AugDGM`, and exact once β is large enough for the costs.

    Parameters
    ----------
    problem, network, consensus_gain, x0
        As for `GradientFlow`.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at the mean of the b_i:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 2, [[1.0], [5.0]]))
    >>> flow = schemes.TrackingFlow(problem, dynsys.Network(nx.path_graph(2)))
    >>> print(dynsys.simulate(flow, 30.0)["x"][-1].ravel().round(3))
    [3. 3.]
    """

    def _equations(self, beta: float) -> list[System]:
        # With equal curvatures h, a mode λ has the rates s of (s + βλ)² + h s = 0.
        self._warn_of_growing_mode(
            lambda modes: np.array(
                [np.roots([1, 2 * z + self._curvature, z * z]) for z in beta * modes]
            )
        )
        mean = tracker(self._coupling, self._shape, beta).renamed({"u": "_g"})
        return [self._descent(beta, "y"), mean]


class SaddlePointFlow(_Smooth):
    """``x' = −∇f(x) − α L x − L z`` and ``z' = L x``: exact on a fixed network.

    On a digraph it can be unstable, and then warns. Source: Wang and Elia (2011).

    Parameters
    ----------
    problem, network, x0
        As for `GradientFlow`.
    consensus_gain : float, optional
        α.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at the mean of the b_i:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 2, [[1.0], [5.0]]))
    >>> flow = schemes.SaddlePointFlow(problem, dynsys.Network(nx.path_graph(2)))
    >>> print(dynsys.simulate(flow, 30.0)["x"][-1].ravel().round(3))
    [3. 3.]
    """

    def _equations(self, alpha: float) -> list[System]:
        shape, coupling = self._shape, self._coupling
        # Without curvature, a mode λ has the rates s of s² + αλ s + λ² = 0.
        self._warn_of_growing_mode(lambda modes: np.outer(modes, np.roots([1, alpha, 1])))
        self._warn_of_messages(lambda s, m: alpha * m * s + m**2)
        if coupling.switching:
            warn("SaddlePointFlow assumes a fixed network; PrimalDualFlow does not.")
        block = Block(
            "saddle",
            states={"x": self._first, "z": np.zeros(shape)},
            derivative=_saddle,
            sparsity="diagonal",
            rate=self._curvature + coupling.radius,
            agents=coupling.network.nodes,
            **coupling.consensus(
                "x", shape, alpha, inputs={"_g": shape, "_Lx": shape, "_Lz": shape}
            ),
        )
        return [block, coupling.product("x", "_Lx", shape), coupling.product("z", "_Lz", shape)]


@kernel
def _saddle(_g: Floats, _Lx: Floats, _Lz: Floats, d_x: Floats, d_z: Floats) -> None:
    add_scaled(d_x, -1.0, _g)
    add_scaled(d_x, -1.0, _Lz)
    add_scaled(d_z, 1.0, _Lx)
