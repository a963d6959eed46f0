"""The multipliers of the agents' own conic constraints, as blocks of a flow."""

from functools import partial

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats
from dynsys.blocks.block import Block
from dynsys.blocks.system import System
from dynsys.jit.kernels import kernel
from dynsys.problems.constraint import Constraint
from dynsys.problems.routine import owners_of
from schemes.flows.base import routine_block


def multiplier_blocks(
    constraint: Constraint | None, rho: Floats, tau: float, *, scales: Floats | None = None
) -> list[System]:
    """From ``x`` to ``_pull`` = Aᵀθ̂, with a ρ for each row. ``scales`` are the sizes of θ."""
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
        parameters={"rho": rho, "tau": tau},
        output=_raise,
        derivative=_ascend,
        sparsity="diagonal",
        rate=1 / tau,
        scales=None if scales is None else {"multiplier": scales},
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
