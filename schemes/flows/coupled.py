"""The primal-dual flow of a problem with a coupling. `PrimalDualFlow` gives its equations."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.errors import warn
from dynsys.jit.kernels import kernel
from dynsys.problems.constraint import Constraint
from dynsys.problems.coupled.optimality import CoupledOptimality
from dynsys.problems.coupled.units import units_of
from dynsys.problems.optimality import ROUNDING
from dynsys.problems.problem import Problem
from dynsys.problems.programs import INFEASIBLE_COUPLING
from dynsys.problems.ranks import Ranks
from dynsys.problems.routine import Function, compiled_if
from dynsys.problems.sets import Box
from dynsys.problems.stacked import StackedRegularizers
from schemes.consensus.coupling import Coupling
from schemes.flows.multipliers import multiplier_blocks

_SWEEPS = 2000  # of the test for infeasibility; a feasible problem mostly ends it in a hundred


class Gains(NamedTuple):
    """β, κ and T."""

    consensus: float
    integral: float
    time_constant: float


def coupled_blocks(
    problem: Problem, rows: Constraint, links: Coupling, gains: Gains, x0: Floats, *, measured: bool
) -> list[System]:
    """All but the gradient ``_g``. ``rows`` is the problem's coupling."""
    spec, shape, T = problem.spec, x0.shape, gains.time_constant
    units, prices = units_of(spec, rows, Ranks()), (len(x0), int(rows.spec.offsets[1]))
    if CoupledOptimality(spec, units, Ranks()).is_infeasible(units.centre, 1e4 * ROUNDING, _SWEEPS):
        warn(f"{INFEASIBLE_COUPLING} The prices will grow without bound, and x is no solution.")
    residual, polar, adjoint = rows.spec.residual(), rows.spec.polar(), rows.spec.adjoint()
    prox = (spec.regularizers or StackedRegularizers(Box().spec, *shape)).routine("prox")
    shares = Block(
        "shares",
        inputs={"given": shape},
        outputs={"_share": prices},
        parameters={"data": residual.data},
        output=_shares(residual.function),
        sparsity="diagonal",
    ).renamed({"given": "z" if measured else "x"})
    network_rate = (gains.consensus + gains.integral) * links.radius
    market = Block(
        "prices",
        states={"price": np.zeros(prices), "transfer": np.zeros(prices)},
        inputs={"_share": prices, "_Lprice": prices, "_Lbid": prices},
        outputs={"_bid": prices},
        parameters={
            "data": polar.data,
            "beta": gains.consensus,
            "kappa": gains.integral,
            "T": T,
            "V": units.coupling**2,
        },
        scratch={"dual": prices},
        output=_bid(polar.function),
        derivative=_follow_bid,
        sparsity="diagonal",
        rate=(1 + network_rate) / T,
        scales={
            "price": np.broadcast_to(units.size * units.coupling, prices),
            "transfer": np.broadcast_to(units.size / units.coupling, prices),
        },
        agents=links.network.nodes,
    )
    inputs = {"_g": shape, "_bid": prices}
    parameters: dict[str, object] = {
        "of_adjoint": adjoint.data,
        "of_prox": prox.data,
        "T": T,
        "U": units.x**2,
        "steps": units.x.max(axis=1) ** 2,
    }
    if problem.constraint:
        inputs["_pull"] = shape
    else:
        parameters["_pull"] = np.zeros(shape)
    rate = 1 + np.max(units.lipschitz + units.coupling_norms**2 + units.constraint_norms**2)
    primal = Block(
        "primal",
        states={"x": spec.nearest(x0)},
        inputs=inputs,
        outputs={"_hat": shape},
        parameters=parameters,
        scratch={"v": shape},
        output=_proximal_step(adjoint.function, prox.function),
        derivative=_follow_step,
        sparsity="diagonal",
        # A cost that curves most at the edge of its set would give far too high a bound.
        rate=rate / T if spec.cost.spec.is_quadratic else None,
        scales={"x": units.sizes},
        agents=links.network.nodes,
    )
    violation = Block(
        "violation",
        inputs={"_share": prices},
        outputs={"violation": 1},
        parameters={"data": polar.data},
        scratch={"total": prices[1], "outside": prices[1]},
        output=_violation(polar.function),
    )
    own = multiplier_blocks(
        problem.constraint, units.constraint**2, T, scales=units.size * units.constraint
    )
    products = links.product("price", "_Lprice", prices), links.product("_bid", "_Lbid", prices)
    return [primal, market, shares, *products, *own, violation]


@cache
def _shares(residual: Function) -> Function:
    @kernel
    def shares(data: Any, given: Floats, _share: Floats) -> None:
        residual(data, given, _share.ravel(), 0, len(given))

    return shares


@cache
def _bid(polar: Function) -> Function:
    """p̂. The dual cone is the polar one with its sign turned."""

    @kernel
    def bid(
        data: Any,
        beta: float,
        V: Floats,
        price: Floats,
        transfer: Floats,
        _share: Floats,
        _Lprice: Floats,
        dual: Floats,
        _bid: Floats,
    ) -> None:
        for i in range(price.shape[0]):
            for r in range(price.shape[1]):
                excess = _share[i, r] + transfer[i, r]
                dual[i, r] = V[r] * excess + beta * _Lprice[i, r] - price[i, r]
        polar(data, dual.ravel(), _bid.ravel(), 0, len(price))
        for i in range(price.shape[0]):
            for r in range(price.shape[1]):
                _bid[i, r] = -_bid[i, r]

    return bid


@cache
def _proximal_step(adjoint: Function, prox: Function) -> Function:
    @compiled_if((prox,))
    def step(
        of_adjoint: Any,
        of_prox: Any,
        U: Floats,
        steps: Floats,
        x: Floats,
        _g: Floats,
        _bid: Floats,
        _pull: Floats,
        v: Floats,
        _hat: Floats,
    ) -> None:
        adjoint(of_adjoint, _bid.ravel(), v, 0, len(x))
        for i in range(x.shape[0]):
            for c in range(x.shape[1]):
                v[i, c] = x[i, c] - U[i, c] * (_g[i, c] - v[i, c] + _pull[i, c])
        prox(of_prox, v, steps, _hat, 0, len(x))

    return step


@kernel
def _follow_step(T: float, x: Floats, _hat: Floats, d_x: Floats) -> None:
    for i in range(x.shape[0]):
        for c in range(x.shape[1]):
            d_x[i, c] = (_hat[i, c] - x[i, c]) / T


@kernel
def _follow_bid(
    kappa: float,
    T: float,
    V: Floats,
    price: Floats,
    _bid: Floats,
    _Lbid: Floats,
    d_price: Floats,
    d_transfer: Floats,
) -> None:
    for i in range(price.shape[0]):
        for r in range(price.shape[1]):
            d_price[i, r] = (_bid[i, r] - price[i, r]) / (2 * T)
            d_transfer[i, r] = kappa * _Lbid[i, r] / (T * V[r])


@cache
def _violation(polar: Function) -> Function:
    @kernel
    def measure(
        data: Any, _share: Floats, total: Floats, outside: Floats, violation: Floats
    ) -> None:
        for r in range(len(total)):
            total[r] = 0.0
        for i in range(len(_share)):
            for r in range(len(total)):
                total[r] += _share[i, r]
        polar(data, total, outside, 0, 1)
        squares = 0.0
        for r in range(len(total)):
            squares += outside[r] ** 2
        violation[0] = np.sqrt(squares)

    return measure
