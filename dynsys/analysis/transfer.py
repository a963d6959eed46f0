"""The frequency response around a loop that is cut at a signal, with its delays exact."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from dynsys.analysis.opened import Linear, OpenedLoop
from dynsys.analysis.search import Search, quietly
from dynsys.arguments import ControlSystem, Floats, Ints, Phasors, as_floats, listing
from dynsys.blocks.system import System
from dynsys.errors import InputError, UnknownNameError
from dynsys.evaluation.operating_point import OperatingPoint, last_values
from dynsys.evaluation.plan import Plan
from dynsys.simulation.run import resumable
from dynsys.simulation.trajectory import Trajectory

_ENTRY = re.compile(r"(.+)\[(\d+)\]")
_DENSE_SIZE = 100  # up to here, a dense solve takes less time than a sparse matrix does to build


def loop_transfer(
    system: System,
    signal: str,
    omega: ArrayLike,
    x: OperatingPoint,
    inputs: Mapping[str, ArrayLike],
) -> ControlSystem:
    """Implement `System.loop_transfer`."""
    import control

    frequencies = as_floats(np.atleast_1d(omega), "omega", ndim=1, sign="positive")
    if not frequencies.size or (np.diff(frequencies) <= 0).any():
        raise InputError("omega must hold increasing frequencies in rad/s, as np.logspace gives.")
    x = resumable(x)
    recorded = last_values(x, system.inputs) if isinstance(x, Trajectory) else {}
    constants = {key: as_floats(value, f"Input '{key}'") for key, value in inputs.items()}
    given = dict.fromkeys(system.inputs, 0.0) | recorded | constants
    search = Search(system, x, None, given)
    if search.is_periodic:
        raise InputError(
            f"'{system.name}' is sampled or changes with the time, so it has no transfer function. "
            "Use dynsys.stability_limit for its margins in gain and delay."
        )
    if signal in given:
        raise InputError(f"'{signal}' is an open input, on which no loop closes. Cut at a signal.")
    plan = search.plan
    cut = _places_of(plan, signal)
    opened = OpenedLoop(plan, search.forcing.start, cut)
    if not opened.is_read():
        raise InputError(
            f"No block of '{system.name}' reads '{signal}' from another, so there is no wire to "
            "cut. Write the plant and the controller as two blocks, and connect them."
        )
    with quietly():
        (rest,) = search.from_start().nodes
    at_cut = search.equilibria.signals_at(rest)[cut]
    linear = search.equilibria.cut(rest, opened, at_cut)
    # The sign is that of python-control, whose closed loop is L / (1 + L).
    data = -frequency_response(linear, frequencies)
    name = signal.replace(".", "_")
    labels = [name] if _ENTRY.fullmatch(name) else [f"{name}[{k}]" for k in range(cut.size)]
    title = f"{system.name} cut at {signal}".replace(".", "_")
    names = {"inputs": labels, "outputs": labels, "name": title, "sysname": title}
    return control.FRD(data.transpose(1, 2, 0), frequencies, **names)


def _places_of(plan: Plan, signal: str) -> Ints:
    """Of a state or signal, or of one of its flat entries."""
    match = _ENTRY.fullmatch(signal) if isinstance(signal, str) else None
    name = match[1] if match and signal not in plan.recorded else signal
    if name not in plan.recorded:
        raise UnknownNameError(
            f"There is no signal {signal!r}; choose from {listing(plan.recorded, most=30)}."
        )
    places = plan.places([name])
    if match is None or name == signal:
        return places
    if int(match[2]) >= places.size:
        raise InputError(f"There is no {signal}, since '{name}' has {places.size} entries.")
    return places[[int(match[2])]]


def frequency_response(linear: Linear, frequencies: Floats) -> Phasors:
    """For each frequency in rad/s, the matrix from what is injected to what comes back."""
    model, (from_states, from_late, direct) = linear.model, linear.returning
    size, entering = model.a.shape[0], linear.entering.toarray().astype(complex)
    is_dense = len(entering) <= _DENSE_SIZE
    a, b, c, d = (each.toarray() if is_dense else each for each in model[:4])
    gather = model.gather(np.ones(model.reads.size)).toarray() if is_dense else np.zeros(0)
    feedthrough = direct.toarray()
    responses = []
    for s in 1j * frequencies:
        factors = np.exp(-s * model.seconds)
        if is_dense:
            late = factors[:, None] * gather
            matrix = np.block([[s * np.eye(size) - a, -b @ late], [-c, np.eye(len(c)) - d @ late]])
            solved = np.linalg.solve(matrix, entering)
        else:
            solved = splu(model.characteristic(s)).solve(entering)
        back = from_states @ solved[:size] + from_late @ (
            factors[:, None] * solved[size:][model.reads]
        )
        responses.append(back + feedthrough)
    return np.array(responses)
