"""Blocks and diagrams as python-control systems."""

from collections.abc import Mapping, Sequence
from typing import Any

import control

from dynsys.arguments import as_number
from dynsys.blocks.flat import FlatSystem
from dynsys.blocks.system import System


def _names(system: System, flat: FlatSystem) -> dict[str, Any]:
    return {
        "name": system.name.replace(".", "_"),
        "inputs": flat.labels(system.inputs),
        "outputs": flat.labels(flat.output_names),
        "states": flat.labels(system.states),
    }


def to_control(system: System) -> Any:
    """Implement `System.to_control`."""
    flat = FlatSystem(system)
    return control.NonlinearIOSystem(
        (lambda t, x, u, parameters: flat.derivative(t, x, u)) if system.states else None,
        lambda t, x, u, parameters: flat.output(t, x, u),
        dt=0,
        **_names(system, flat),
    )


def linearize(
    system: System, x: Any, inputs: Mapping[str, Any], t: float, outputs: Sequence[str] | None
) -> Any:
    """Implement `System.linearize`."""
    flat, t = FlatSystem(system, outputs), as_number(t, "t")
    flat.space.set_inputs({**dict.fromkeys(system.inputs, 0.0), **inputs})
    matrices = flat.matrices(t, flat.space.start(t, x), flat.space.memory[flat.inputs])
    return control.StateSpace(*matrices, dt=0, **_names(system, flat))
