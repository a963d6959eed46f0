"""python-control systems as blocks, with the input ``u``, the state ``x`` and the output ``z``."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from dynsys.arguments import ControlSystem, Floats, shaped
from dynsys.blocks.block import Block
from dynsys.blocks.inspection import uses_position
from dynsys.blocks.linear_systems import linear_block, period_of, realize, require_kind
from dynsys.blocks.storing import store
from dynsys.errors import InputError

Feedthrough = bool | Sequence[bool] | None


def is_control_system(candidate: object) -> bool:
    """Whether something is a python-control system; this does not import that package."""
    control = sys.modules.get("control")
    return control is not None and isinstance(candidate, control.InputOutputSystem)


def from_control(
    system: ControlSystem, *, x0: ArrayLike = 0.0, feedthrough: Feedthrough = None
) -> Block:
    """Implement `plants.from_control`."""
    import control

    if isinstance(system, control.LTI):
        return linear_block(system.name, realize(system), x0=x0, period=period_of(system))
    require_kind(system, control.NonlinearIOSystem)
    if None in (system.ninputs, system.noutputs) or (system.nstates is None and system.updfcn):
        raise InputError(f"Give inputs=, outputs= and states= when you create '{system.name}'.")
    label, period = f"A function of '{system.name}'", period_of(system)
    rows = _feedthrough_rows(system, feedthrough)
    # A plain system that reads its input after all gives NaN. An interconnection would take
    # that for an algebraic loop, so it gets zeros, and its output is checked with the true input.
    connected = isinstance(system, control.InterconnectedSystem)
    unused = np.full(system.ninputs, 0.0 if connected else np.nan)
    checked = feedthrough is not None and not rows.all() and (connected or rows.any())

    def derivative(t: float, x: Floats, u: Floats, z: Floats, d_x: Floats) -> None:
        if checked and not np.allclose(system.output(t, x.copy(), u.copy()), z, 1e-9, 0.0):
            raise InputError(f"An output of '{system.name}' reads its input; correct feedthrough=.")
        store(d_x, system.dynamics(t, x.copy(), u.copy()), label)

    def update(t: float, x: Floats, u: Floats, z: Floats, next_x: Floats) -> None:
        derivative(t, x, u, z, next_x)

    def direct(t: float, x: Floats, u: Floats, z: Floats) -> None:
        store(z, system.output(t, x.copy(), u.copy()), label)

    def indirect(t: float, x: Floats, z: Floats) -> None:
        direct(t, x, unused, z)

    def static(t: float, u: Floats, z: Floats) -> None:
        direct(t, np.zeros(0), u, z)

    common: dict[str, Any] = {
        "inputs": {"u": system.ninputs},
        "outputs": {"z": system.noutputs},
        "sparsity": {("z", "u"): np.outer(rows, np.ones(system.ninputs))},
        "breakpoints": () if _may_read_time(system) else [],
        "period": period,
    }
    if not system.nstates:
        return Block(system.name, output=static, **common)
    return Block(
        system.name,
        states={"x": shaped(x0, (system.nstates,), "x0")},
        output=direct if rows.any() else indirect,
        update=update if period else (),
        derivative=() if period else derivative,
        **common,
    )


def _feedthrough_rows(system: ControlSystem, given: Feedthrough) -> Floats:
    """1 for each output that reads the input."""
    if not system.nstates:
        return np.ones(system.noutputs)
    rows = np.asarray(_direct_paths(system).any(axis=1) if given is None else given)
    if rows.dtype.kind not in "bi" or rows.shape not in ((), (system.noutputs,)):
        raise InputError(
            f"feedthrough must be True or False, for all {system.noutputs} outputs or for each; "
            f"got {given!r:.60}."
        )
    return np.full(system.noutputs, rows != 0, np.float64)


def _direct_paths(system: ControlSystem) -> NDArray[np.bool_]:
    """Which outputs may read which inputs, as far as the wiring and the functions' code show."""
    import control

    if isinstance(system, control.StateSpace):
        return np.asarray(system.D != 0)
    if not isinstance(system, control.InterconnectedSystem):
        reads = system.outfcn is not None and uses_position(system.outfcn, 2)
        return np.full((system.noutputs, system.ninputs), reads)
    through = linalg.block_diag(*map(_direct_paths, system.syslist)) != 0
    reached = system.input_map != 0  # the subsystems' inputs, from the outer ones
    for _ in range(len(reached)):
        reached |= (system.connect_map != 0) @ through @ reached
    inner = np.vstack([through @ reached, reached])
    return np.asarray((system.output_map != 0) @ inner[: system.output_map.shape[1]])


def _may_read_time(system: ControlSystem) -> bool:
    import control

    if isinstance(system, control.InterconnectedSystem):
        return any(map(_may_read_time, system.syslist))
    functions = () if isinstance(system, control.StateSpace) else (system.updfcn, system.outfcn)
    return any(function and uses_position(function, 0) for function in functions)
