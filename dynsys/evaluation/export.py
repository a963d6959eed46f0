"""Blocks and diagrams as python-control systems."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import ControlSystem, Floats, as_number, listing
from dynsys.errors import warn
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.operating_point import OperatingPoint, Run, StandsForRun, last_values
from dynsys.evaluation.pade import flat_system
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.time_dependence import TimeProbe, reads_time
from dynsys.evaluation.wirings import wiring_for
from dynsys.jit.users_code import PerThread


def _names(system: SystemSpec, flat: FlatSystem) -> dict[str, object]:
    return {
        "name": system.name.replace(".", "_"),
        "inputs": flat.labels(system.inputs) or 0,
        "outputs": flat.labels(flat.output_names) or 0,
        "states": flat.state_labels() or 0,
    }


def to_control(system: SystemSpec, pade: int | None) -> ControlSystem:
    """Implement `System.to_control`."""
    import control

    system = wiring_for(system, exported=True)
    flats, none = PerThread(partial(flat_system, system, None, pade)), np.zeros(0)
    size = flats.get().size
    flats.get().space.plan.require_no_resets()

    def update(t: float, x: Floats, u: Floats, parameters: object) -> Floats:
        return flats.get().derivative(t, np.ravel(x), u)

    def output(t: float, x: Floats, u: Floats, parameters: object) -> Floats:
        # python-control starts its search for the signals of a loop from zero.
        return flats.get().output(t, np.ravel(x) if size else none, u, finite=False)

    names = _names(system, flats.get()) | ({} if size else {"states": None})
    return control.NonlinearIOSystem(update if size else None, output, dt=0, **names)


def linearize(
    system: SystemSpec,
    x: OperatingPoint,
    inputs: Mapping[str, ArrayLike],
    t: float,
    outputs: Sequence[str] | None,
    pade: int | None,
) -> ControlSystem:
    """Implement `System.linearize`."""
    import control

    x = x.spec if isinstance(x, StandsForRun) else x
    if isinstance(x, Run):
        t, inputs = t or x.final_time, {**last_values(x, system.inputs), **inputs}
        x = x.final_state
    named = [*(outputs or ()), *(x if isinstance(x, Mapping) else ())]
    system = wiring_for(system, inputs, names=named, exported=True)
    flat, t = flat_system(system, outputs, pade), as_number(t, "t")
    flat.space.set_inputs({**dict.fromkeys(system.inputs, 0.0), **inputs})
    u, names = flat.space.memory[flat.inputs], _names(system, flat)
    state = flat.start(t, x, u)
    a, b, c, d = flat.matrices(t, state, u)
    _warn_of_time(Plan(system), state, u, t)
    if u.size:
        return control.StateSpace(a, b, c, d, dt=0, **names)
    # The constructor reads a matrix of shape (1, 0) as (0, 0), and then refuses it.
    model = control.StateSpace(a, np.zeros((len(a), 1)), c, 0, dt=0, **names | {"inputs": 1})
    model.B, model.D = b, d
    model.set_inputs(0)
    return model


def _warn_of_time(plan: Plan, x: Floats, u: Floats, t: float) -> None:
    if not any(map(reads_time, plan.parts)):
        return
    probe = TimeProbe(plan, x[: plan.size], u, t)
    if names := [repr(part.block.name) for part in plan.parts if probe.varies(part, t)]:
        warn(
            f"'{plan.name}' depends on time, through {listing(names)}. This model holds at "
            f"t = {t:g} alone, and its poles do not tell whether the loop is stable; "
            "dynsys.steady_state does."
        )
