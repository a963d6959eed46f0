"""Dynamics in front of a plant, or behind it."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynsys.arguments import ControlSystem, Floats, Shape, listing, per_agent, shaped
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram, SystemLike, as_system, unused_name
from dynsys.blocks.linear_systems import for_each
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.linear import LinearTerm
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.wirings import BY_LABELS, combined, in_each_wiring
from dynsys.jit.arrays import copy_into
from dynsys.jit.kernels import kernel

#: Time constants, or a linear python-control system.
Dynamics: TypeAlias = ArrayLike | ControlSystem


class PlantWrapper(Diagram):
    """A plant with further blocks at its input ``u`` or its output ``z``."""

    def _wrap(
        self,
        plant: SystemLike,
        name: Literal["u", "z"],
        inner_name: str,
        stage: Callable[[Shape, str], System],
    ) -> None:
        """Rename the plant's signal, and join the two names by ``stage(shape, inner_name)``."""
        system = as_system(plant)
        inner_name = unused_name(inner_name, system)

        def wrapped(which: int) -> SystemSpec:
            inner = System(system.spec.wirings[which])
            role, signals = ("input", inner.inputs) if name == "u" else ("output", inner.outputs)
            if name not in signals:
                raise InputError(
                    f"A plant has an {role} '{name}', but '{inner.name}' has "
                    f"{listing(signals) or 'none'}. Adapt it with renamed()."
                )
            members = [inner.renamed({name: inner_name}), stage(signals[name], inner_name)]
            return Diagram(members, name=inner.name, outputs=list(inner.outputs)).spec

        if len(system.spec.wirings) == 1:
            spec = wrapped(BY_LABELS)
        else:
            spec = combined(in_each_wiring(wrapped, [system.spec]))
        System.__init__(self, spec)


def _stage(
    name: str, dynamics: Dynamics, shape: Shape, source: str, target: str, x0: ArrayLike | None
) -> System:
    """Dynamics from the signal ``source`` to ``target``: time constants or a linear system."""
    if hasattr(dynamics, "isdtime"):
        block = for_each(name, dynamics, shape, at_rest=True)
        state = {"x": f"{target}_state"} if block.states else {}
        return block.renamed({"u": source, "z": target, **state})
    rates = 1 / per_agent(dynamics, shape[0], "A time constant", sign="positive")
    return Block(
        name,
        states={"x": shaped(0.0 if x0 is None else x0, shape, "x0")},
        inputs={"u": shape},
        parameters={"time_constant": 1 / rates},
        linear=[LinearTerm("x", sparse.diags_array(-rates), offset="u", offset_gain=-1.0)],
        initial=_start_at_input if x0 is None else (),
    ).renamed({"u": source, "x": target})


@kernel
def _start_at_input(u: Floats, x: Floats) -> None:
    copy_into(x, u)


class _Actuated(PlantWrapper):
    def _build(
        self, plant: SystemLike, dynamics: Dynamics, name: str, x0: ArrayLike | None
    ) -> None:
        def actuator(shape: Shape, applied: str) -> System:
            return _stage(name, dynamics, shape, "u", applied, x0)

        self._wrap(plant, "u", "u_applied", actuator)


class Lag(_Actuated):
    """A first-order actuator lag in front of a plant: ``τ u_applied' = u − u_applied``.

    Parameters
    ----------
    plant : System
        Any plant.
    time_constant : array_like
        τ in seconds, for all agents or for each.
    x0 : array_like, optional
        The initial ``u_applied``; by default the first command.

    Examples
    --------
    After one time constant, 1 − 1/e of a step has arrived:

    >>> import dynsys, plants
    >>> plant = plants.Lag(plants.StaticMap(lambda u: 10 * u, 1), 2.0, x0=0.0)
    >>> print(dynsys.simulate(plant, 2.0, inputs={"u": 1.0})["z"][-1].round(3))
    [6.321]
    """

    def __init__(
        self, plant: SystemLike, time_constant: ArrayLike, *, x0: ArrayLike | None = None
    ) -> None:
        self._build(plant, np.asarray(time_constant), "lag", x0)


class Actuated(_Actuated):
    """A linear actuator for each agent, in front of a plant, which gets ``u_applied``.

    The actuators start at rest at the first command.

    Parameters
    ----------
    plant : System
        Any plant.
    actuator : StateSpace, TransferFunction or array_like
        A linear python-control system with one input and output, or with as many as the plant
        has inputs; or time constants, as for `Lag`.

    Examples
    --------
    A lag of 1 s follows a ramp 1 s behind:

    >>> import control
    >>> import dynsys, plants
    >>> plant = plants.Actuated(plants.StaticMap(lambda u: u**2, 1), control.tf(1, [1, 1]))
    >>> run = dynsys.simulate(plant, 20.0, inputs={"u": lambda t: t})
    >>> print(run["u_applied"][-1].round(2), run["z"][-1].round(2))
    [19.] [361.]
    """

    def __init__(self, plant: SystemLike, actuator: Dynamics) -> None:
        self._build(plant, actuator, "actuator", None)


class Filtered(PlantWrapper):
    """A linear filter on each agent's measurement. The plant's own output becomes ``z_raw``.

    The filters start at rest at the first measurement.

    Parameters
    ----------
    plant : System
        Any plant.
    sensor : StateSpace, TransferFunction or array_like
        A linear python-control system with one input and output, or with as many as the plant
        has outputs; or the time constants of first-order lags.

    Examples
    --------
    A sensor with a lag of 2 s reads a ramp 2 s late:

    >>> import dynsys, plants
    >>> plant = plants.Filtered(plants.StaticMap(lambda u: u, 1), 2.0)
    >>> run = dynsys.simulate(plant, 30.0, inputs={"u": lambda t: t})
    >>> print(run["z_raw"][-1].round(2), run["z"][-1].round(2))
    [30.] [28.]
    """

    def __init__(self, plant: SystemLike, sensor: Dynamics) -> None:
        def filters(shape: Shape, raw: str) -> System:
            return _stage("sensor", sensor, shape, raw, "z", None)

        self._wrap(plant, "z", "z_raw", filters)
