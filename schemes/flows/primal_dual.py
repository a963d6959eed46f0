"""The primal-dual flow, plain and proximal."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import Floats, as_number
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.jit.kernels import FAST_MATH, kernel
from dynsys.problems.constraint import Constraint
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem
from dynsys.problems.routine import Function, compiled_if, owners_of
from dynsys.problems.stacked import StackedRegularizers
from schemes.consensus.messages import Topology
from schemes.flows.base import Flow, routine_block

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
        The start, for all agents or for each.
    """

    def __init__(
        self,
        problem: Problem,
        network: Topology,
        *,
        consensus_gain: float = 1.0,
        integral_gain: float = 1.0,
        x0: ArrayLike = 0.0,
    ) -> None:
        beta = as_number(consensus_gain, "consensus_gain", sign="non-negative")
        kappa = as_number(integral_gain, "integral_gain", sign="positive")
        self._check(problem, network, x0, beta)
        self._warn_of_growing_mode(
            lambda modes: np.array([np.roots([1, beta * mode, kappa * mode]) for mode in modes])
        )
        self._warn_of_messages(lambda s, m: m * (beta * s + kappa))
        product = self._coupling.product("x", "_Lx", self._shape, private=problem.private)
        build = self._plain if problem.spec.is_plain else self._proximal
        self._assemble(*build(beta, kappa), product)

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
        return [block, product, *_multipliers(problem.constraint, speed, tau)]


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


def _multipliers(constraint: Constraint | None, speed: float, tau: float) -> list[System]:
    """From ``x`` to ``_pull`` = Aᵀθ̂."""
    if constraint is None:
        return []
    spec, agents = constraint.spec, constraint.agents
    shape, rows = (agents, constraint.dimension), spec.b.shape
    owners = owners_of(spec.offsets)
    # Each row of the constraints depends on its agent's entries of x, and on that agent's rows.
    row_by_agent = sparse.csr_array(
        (np.ones(rows), (np.arange(rows[0]), owners)), (rows[0], agents)
    )
    row_by_entry = sparse.kron(row_by_agent, np.ones((1, constraint.dimension)))
    row_by_row = row_by_agent @ row_by_agent.T
    ascent = Block(
        "multiplier",
        states={"multiplier": np.zeros(rows)},
        inputs={"_residual": rows, "_projected": rows},
        outputs={"_raised": rows},
        parameters={"rho": speed / np.maximum(spec.norms()[owners], _LEAST_NORM) ** 2, "tau": tau},
        output=_raise,
        derivative=_ascend,
        sparsity="diagonal",
        rate=1 / tau,
    )
    stage = partial(routine_block, agents=agents)
    return [
        ascent,
        stage(spec.residual(), "x", "_residual", shape, rows, pattern=row_by_entry),
        stage(spec.polar(), "_raised", "_projected", rows, rows, pattern=row_by_row),
        stage(spec.adjoint(), "_projected", "_pull", rows, shape, pattern=row_by_entry.T),
    ]


@kernel
def _raise(rho: Floats, multiplier: Floats, _residual: Floats, _raised: Floats) -> None:
    for r in range(rho.size):
        _raised[r] = multiplier[r] + rho[r] * _residual[r]


@kernel
def _ascend(tau: float, multiplier: Floats, _projected: Floats, d_multiplier: Floats) -> None:
    for r in range(multiplier.size):
        d_multiplier[r] = (_projected[r] - multiplier[r]) / (2 * tau)
