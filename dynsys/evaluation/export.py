"""Blocks and diagrams as python-control systems."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from dynsys.arguments import ControlSystem, as_number
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.workspace import InitialState


def _names(system: SystemSpec, flat: FlatSystem) -> dict[str, object]:
    return {
        "name": system.name.replace(".", "_"),
        "inputs": flat.labels(system.inputs),
        "outputs": flat.labels(flat.output_names),
        "states": flat.labels(system.states),
    }


def to_control(system: SystemSpec) -> ControlSystem:
    """Implement `System.to_control`."""
    import control

    flat = FlatSystem(system)
    return control.NonlinearIOSystem(
        (lambda t, x, u, parameters: flat.derivative(t, x, u)) if system.states else None,
        lambda t, x, u, parameters: flat.output(t, x, u),
        dt=0,
        **_names(system, flat),
    )


def linearize(
    system: SystemSpec,
    x: InitialState,
    inputs: Mapping[str, ArrayLike],
    t: float,
    outputs: Sequence[str] | None,
) -> ControlSystem:
    """Implement `System.linearize`."""
    import control

    flat, t = FlatSystem(system, outputs), as_number(t, "t")
    flat.space.set_inputs({**dict.fromkeys(system.inputs, 0.0), **inputs})
    matrices = flat.matrices(t, flat.space.start(t, x), flat.space.memory[flat.inputs])
    return control.StateSpace(*matrices, dt=0, **_names(system, flat))
