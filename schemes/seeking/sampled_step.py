"""One step of the sampled scheme, and the block that makes it on a clock."""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.blocks.block import Block, with_timekeeping
from dynsys.blocks.diagram import Diagram
from dynsys.evaluation.spec import Timekeeping
from dynsys.jit.arrays import copy_into, fill, raveled
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel
from schemes.consensus.messages import whole_network
from schemes.seeking.scheme import UpdateLaw

#: The share of a period by which a measurement precedes the next change of the input.
EARLY = 1e-6


class StepRule(NamedTuple):
    """The constants of a step. Consensus is ``products`` products with a CSR matrix."""

    pointers: Ints
    columns: Ints
    weights: Floats
    products: int
    gain: Floats
    lowest: Floats
    highest: Floats
    first_step: float  # at which θ may move
    largest_move: float  # as a multiple of μ


def step_rule(
    law: UpdateLaw, mixing: SparseMatrix, products: int, step_time: float, largest_move: float
) -> StepRule:
    """The rule for a scheme whose step lasts ``step_time`` in the unit of its warm-up."""
    lowest, highest = (bound.ravel() for bound in law.theta_bounds)
    pointers, columns = csr_indices(mixing)
    return StepRule(
        pointers=pointers,
        columns=columns,
        weights=mixing.data,
        products=products,
        gain=law.signed_gain.flatten(),
        lowest=lowest,
        highest=highest,
        first_step=law.warm_up / step_time,
        largest_move=largest_move,
    )


@kernel
def advance(
    rule: StepRule, step: int, change: Floats, reference: Floats, theta: Floats, y: Floats
) -> None:
    """y⁺ = Wⁿ (y + ΔJ) and θ⁺ = θ ± α (y⁺ − y) ⊙ μ, in place. ``change`` is ΔJ."""
    mixed, spare = np.empty(y.size), np.empty(y.size)
    for i in range(y.size):
        mixed[i] = y[i] + change[i]
    for _ in range(rule.products):
        fill(spare, 0.0)
        add_product(rule.pointers, rule.columns, rule.weights, 1.0, mixed, spare)
        mixed, spare = spare, mixed
    per_agent = theta.size // y.size
    for k in range(theta.size):
        agent = k // per_agent
        factor = rule.gain[k] * (mixed[agent] - y[agent])
        if step >= rule.first_step:
            theta[k] += min(max(factor, -rule.largest_move), rule.largest_move) * reference[k]
        theta[k] = min(max(theta[k], rule.lowest[k]), rule.highest[k])
    copy_into(y, mixed)


@kernel
def _tick_at(t: float, hold: float) -> int:
    """The start need not be a sample. With this offset, no round start makes a tie."""
    return math.floor(t / hold + 1 / math.pi)


def clocked(law: UpdateLaw, rule: StepRule, period: float) -> Diagram:
    """The scheme as a system from ``z`` to ``u``: θ in even periods, and θ + μ in odd ones."""
    shape, agents, dithered = law.theta0.shape, law.agents, law.dither.amplitude.shape
    block = Block(
        "sampled D-SPA",
        states={
            "theta_before": law.theta0,
            "y_before": np.zeros(agents),
            "z_unperturbed": np.zeros(agents),
            "step_dither": np.zeros((2, law.theta0.size)),  # μ and its lagged copy
            "perturbed": [0.0],  # whether the period that has ended had the dither on
        },
        inputs={"z": agents, "_mu": dithered, "_reference": dithered},
        outputs={"u": shape, "theta": shape, "y": agents},
        delayed={"_measured": ("z", EARLY * period)},
        parameters={
            "rule": rule,
            "limits": tuple(bound.ravel() for bound in law.input_bounds),
            "hold": period,
        },
        output=_apply,
        update=_remember,
        period=period,
        agents=None if law.network is None else whole_network(law.network).nodes,
    )
    dither = law.dither.spectrum.slowed(2 * period).renamed({"mu": "_mu"})
    timekeeping = Timekeeping(from_start=law.warm_up > 0, frequencies=(np.pi / period,))
    parts = [with_timekeeping(block, timekeeping), dither]
    return Diagram(parts, name="sampled D-SPA", outputs=["u", "theta"])


@kernel
def _apply(
    t: float,
    hold: float,
    rule: StepRule,
    limits: tuple[Floats, Floats],
    theta_before: Floats,
    y_before: Floats,
    z_unperturbed: Floats,
    step_dither: Floats,
    perturbed: Floats,
    _measured: Floats,
    u: Floats,
    theta: Floats,
    y: Floats,
) -> None:
    tick = _tick_at(t, hold)
    copy_into(theta, theta_before)
    copy_into(y, y_before)
    if perturbed[0]:
        change = np.empty(y.size)
        for i in range(y.size):
            change[i] = _measured[i] - z_unperturbed[i]
        advance(rule, tick // 2 - 1, change, step_dither[1], raveled(theta), y)
    applied, centre = raveled(u), raveled(theta)
    dither_is_on = tick % 2 == 1
    for k in range(applied.size):
        wanted = centre[k] + step_dither[0, k] if dither_is_on else centre[k]
        applied[k] = min(max(wanted, limits[0][k]), limits[1][k])


@kernel
def _remember(
    t: float,
    hold: float,
    theta: Floats,
    y: Floats,
    _mu: Floats,
    _reference: Floats,
    _measured: Floats,
    next_theta_before: Floats,
    next_y_before: Floats,
    next_z_unperturbed: Floats,
    next_step_dither: Floats,
    next_perturbed: Floats,
) -> None:
    copy_into(next_theta_before, theta)
    copy_into(next_y_before, y)
    dither_is_on = _tick_at(t, hold) % 2 == 1
    next_perturbed[0] = 1.0 if dither_is_on else 0.0
    if dither_is_on:
        copy_into(next_z_unperturbed, _measured)
    else:
        copy_into(next_step_dither[0], _mu)
        copy_into(next_step_dither[1], _reference)
