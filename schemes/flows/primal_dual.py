"""The primal-dual flow, plain and proximal."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem, require_problem
from dynsys.problems.routine import Function, compiled_if, owners_of
from dynsys.problems.stacked import StackedRegularizers
from schemes.consensus.limits import warn_if_a_mode_grows
from schemes.consensus.messages import Topology
from schemes.flows.base import Flow
from schemes.flows.coupled import Gains, coupled_blocks
from schemes.flows.multipliers import multiplier_blocks

#: Consensus that is this much faster than the rest is worth treating implicitly; found by trial.
_STIFFNESS_RATIO = 20
_LEAST_NORM = 1e-150  # of a constraint's rows, so that its square can be divided by


class PrimalDualFlow(Flow):
    """The limit of `discrete.IDFBBS`, which reaches the optimum exactly.

    ::

        x' = −∇f(x) + y − β L x        y' = −κ L x        y(0) = 0

    With a regularizer r, constraints A x − b ∈ K or private components, it follows a proximal
    step. With S = L_max + max(β ‖L‖, √(κ ‖L‖)), its length τ is 1 / S, or 1 / 2S if there are
    constraints, and ρ = S / ‖A_i‖²::

        x̂ = prox_τr(x − τ (∇f(x) + Aᵀθ̂ − y + β L x))      x' = (x̂ − x) / τ      y' = −κ L x̂
        θ̂ = projection on the polar of K (θ + ρ (A x − b))    θ' = (θ̂ − θ) / 2τ

    Then x stays in any set that it starts in, and θ is the state ``multiplier``.

    With a coupling Σ (A_i x_i − b_i) ∈ K, each agent has a ``price`` p and a ``transfer`` y, as in
    `discrete.CoupledPrimalDual`, and sends only prices. The diagonal U and V are taken from the
    data, so that its units do not matter. The agents' own constraints add their term as above::

        p̂ = projection on the dual of K (p − V (A x − b + y) − β L p)
        T x' = prox_Ur(x − U (∇f(x) − Aᵀp̂)) − x        T p' = (p̂ − p) / 2        T y' = κ V⁻¹ L p̂

    The signal ``violation`` is the distance of the sum from K.

    Parameters
    ----------
    problem : Problem
        Any problem with a smooth cost.
    network : Network, Switching or Messages
        A connected, balanced network.
    consensus_gain : float, optional
        β.
    integral_gain : float, optional
        κ.
    x0 : array_like, optional
        The start, for all agents or for each. Under a coupling it is first moved into the sets.
    time_constant : float, optional
        T, in seconds. Only under a coupling.
    measured : bool, optional
        Under a coupling, take A z − b in place of A x − b, for an input ``z`` that is what a plant
        makes of x. The loop then meets the coupling whatever the plant loses.

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at the mean 3, but x may not exceed 2.5:

    >>> import networkx as nx
    >>> import dynsys, schemes
    >>> cost = dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]])
    >>> problem = dynsys.Problem(cost, regularizer=dynsys.prox.Box(upper=2.5))
    >>> flow = schemes.PrimalDualFlow(problem, dynsys.Network(nx.path_graph(3)))
    >>> print(dynsys.simulate(flow, 50.0)["x"][-1].ravel().round(3))
    [2.5 2.5 2.5]
    """

    def __init__(
        self,
        problem: Problem,
        network: Topology,
        *,
        consensus_gain: float = 1.0,
        integral_gain: float = 1.0,
        x0: ArrayLike = 0.0,
        time_constant: float = 1.0,
        measured: bool = False,
    ) -> None:
        beta = as_number(consensus_gain, "consensus_gain", sign="non-negative")
        kappa = as_number(integral_gain, "integral_gain", sign="positive")
        T = as_number(time_constant, "time_constant", sign="positive")
        if rows := require_problem(problem).coupling:
            self._check(problem, network, x0, kappa / T)
            self._warn_of_prices(beta / T, kappa / T, T)
            gains, links = Gains(beta, kappa, T), self._coupling
            self._assemble(
                *coupled_blocks(problem, rows, links, gains, self._first, measured=measured)
            )
            return
        if measured or T != 1:
            raise InputError("time_constant= and measured= are for a problem with a coupling.")
        self._check(problem, network, x0, beta)
        self._warn_of_growing_mode(
            lambda modes: np.array([np.roots([1, beta * mode, kappa * mode]) for mode in modes])
        )
        self._warn_of_messages(lambda s, m: m * (beta * s + kappa))
        product = self._coupling.product("x", "_Lx", self._shape, private=problem.private)
        build = self._plain if problem.spec.is_plain else self._proximal
        self._assemble(*build(beta, kappa), product)

    def _warn_of_prices(self, beta: float, kappa: float, T: float) -> None:
        """While x is held, a mode m of L has s² + (κ + β / 2) m s + κ m / 2T = 0."""
        damping, stiffness = kappa + beta / 2, kappa / (2 * T)
        self._warn_of_growing_mode(
            lambda modes: np.array([np.roots([1, damping * m, stiffness * m]) for m in modes])
        )
        warn_if_a_mode_grows(
            self.law, lambda s, m: s**2 + m * (damping * s + stiffness), type(self).__name__
        )

    def _plain(self, beta: float, kappa: float) -> list[System]:
        shape, coupling = self._shape, self._coupling
        rate = self._curvature + np.sqrt(kappa * coupling.radius)
        # Unless consensus is stiff, the one product with L serves both equations.
        if beta * coupling.radius > _STIFFNESS_RATIO * rate:
            explicit_gain, implicit_gain = 0.0, beta
        else:
            explicit_gain, implicit_gain = beta, 0.0
        inputs = {"_g": shape, "_Lx": shape}
        return [
            Block(
                "primal-dual",
                states={"x": self._first, "y": np.zeros(shape)},
                parameters={"beta": explicit_gain, "kappa": kappa},
                derivative=_primal_dual,
                sparsity="diagonal",
                rate=rate + explicit_gain * coupling.radius,
                agents=coupling.network.nodes,
                **coupling.consensus("x", shape, implicit_gain, inputs=inputs),
            )
        ]

    def _proximal(self, beta: float, kappa: float) -> list[System]:
        shape, coupling, problem = self._shape, self._coupling, self.problem
        consensus_rate = max(beta * coupling.radius, np.sqrt(kappa * coupling.radius))
        speed = (self._curvature + consensus_rate) or 1.0  # S; zero for one agent's linear cost
        tau = 1 / (2 * speed if problem.constraint else speed)
        # The prox of a zero penalty is the identity.
        regularizers = problem.spec.regularizers or StackedRegularizers(L1(0.0).spec, *shape)
        prox = regularizers.routine("prox")
        inputs = {"_g": shape, "_Lx": shape, "_Lhat": shape}
        parameters = {
            "beta": beta,
            "kappa": kappa,
            "tau": np.full(shape[0], tau),
            "data": prox.data,
        }
        if problem.constraint:
            inputs["_pull"] = shape
        else:
            parameters["_pull"] = np.zeros(shape)
        block = Block(
            "primal-dual",
            states={"x": self._first, "y": np.zeros(shape)},
            inputs=inputs,
            outputs={"_hat": shape},
            parameters=parameters,
            scratch={"v": shape},
            output=_proximal_step(prox.function),
            derivative=_follow,
            sparsity="diagonal",
            rate=2 / tau,
            agents=coupling.network.nodes,
        )
        product = coupling.product("_hat", "_Lhat", shape, private=problem.private)
        if problem.constraint is None:
            return [block, product]
        rows = problem.constraint.spec
        rho = speed / np.maximum(rows.norms()[owners_of(rows.offsets)], _LEAST_NORM) ** 2
        return [block, product, *multiplier_blocks(problem.constraint, rho, tau)]


@kernel(fastmath=FAST_MATH)
def _primal_dual(
    beta: float, kappa: float, y: Floats, _g: Floats, _Lx: Floats, d_x: Floats, d_y: Floats
) -> None:
    dual, slope, Lx = y.ravel(), _g.ravel(), _Lx.ravel()
    primal_rate, dual_rate = d_x.ravel(), d_y.ravel()
    for k in range(dual.size):
        primal_rate[k] = dual[k] - slope[k] - beta * Lx[k]
        dual_rate[k] = -kappa * Lx[k]


@cache
def _proximal_step(prox: Function) -> Function:
    @compiled_if((prox,))
    def step(
        data: Any,
        beta: float,
        tau: Floats,
        x: Floats,
        y: Floats,
        _g: Floats,
        _Lx: Floats,
        _pull: Floats,
        v: Floats,
        _hat: Floats,
    ) -> None:
        for i in range(x.shape[0]):
            for c in range(x.shape[1]):
                v[i, c] = x[i, c] - tau[i] * (_g[i, c] + _pull[i, c] - y[i, c] + beta * _Lx[i, c])
        prox(data, v, tau, _hat, 0, x.shape[0])

    return step


@kernel
def _follow(
    kappa: float, tau: Floats, x: Floats, _hat: Floats, _Lhat: Floats, d_x: Floats, d_y: Floats
) -> None:
    for i in range(x.shape[0]):
        for c in range(x.shape[1]):
            d_x[i, c] = (_hat[i, c] - x[i, c]) / tau[i]
            d_y[i, c] = -kappa * _Lhat[i, c]
