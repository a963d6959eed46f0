"""What counts as a plant, and how a static one is evaluated."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, as_floats, listing
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import SystemLike, as_system, feedback
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.plan import Plan

#: A system, or a function from the input to the measurements.
Plant: TypeAlias = SystemLike | Callable[[Floats], ArrayLike]


def as_plant(plant: Plant) -> System | None:
    """The plant as a system with one input; None for a bare function."""
    if callable(plant) and not (isinstance(plant, System) or hasattr(plant, "isdtime")):
        return None
    system = as_system(plant)
    if len(system.inputs) != 1 or not system.outputs:
        raise InputError(
            f"A plant has one input and an output, but '{system.name}' has the inputs "
            f"[{listing(system.inputs)}] and the outputs [{listing(system.outputs)}]."
        )
    return system


def is_static(system: System) -> bool:
    """Whether a system's output follows its input at once."""
    return not (system.states or Plan(system.spec).has_memory)


def measured(system: System) -> str:
    """The name of the output that a scheme reads."""
    return "z" if "z" in system.outputs else next(iter(system.outputs))


def input_shape(plant: Plant, theta0: ArrayLike, agents: int) -> Shape:
    """The shape of a plant's input; a bare function's is that of the start, or one per agent."""
    system = as_plant(plant)
    if system is None:
        return np.shape(theta0) or (agents,)
    return next(iter(system.inputs.values()))


def isolated(system: System, shape: Shape) -> System:
    """A plant with the input ``u``, the output ``z``, and no other name that a scheme may use."""
    ((source, own),) = system.inputs.items()
    if np.prod(own) != np.prod(shape):
        raise InputError(f"The plant's input has shape {own}, but theta0 has {shape}.")
    # A leading underscore keeps a signal out of the record, so it must stay in front.
    names = {
        key: f"_plant.{key}" if key.startswith("_") else f"plant.{key}"
        for key in system.spec.provided
    }
    return system.renamed(names | {source: "u", measured(system): "z"})


def closed_loop(plant: Plant, scheme: System, shape: Shape) -> System:
    """The plant under a scheme, whose input has this shape. The scheme keeps its names."""
    system = as_plant(plant)
    if system is None:
        function = static_map(plant, shape)

        def output(u: Floats, z: Floats) -> None:
            z[:] = function(0.0, u.ravel())

        system = Block(
            "plant", inputs={"u": shape}, outputs={"z": scheme.inputs["z"]}, output=output
        )
    return feedback(isolated(system, shape), scheme)


def static_map(plant: Plant, shape: Shape) -> Callable[[float, Floats], Floats]:
    """The flat measurements of a function or a static system, from the time and the input."""
    system = as_plant(plant)
    if system is None:
        assert callable(plant)
        return lambda t, u: as_floats(
            plant(u.reshape(shape).copy()), "The plant's measurements"
        ).ravel()
    flat = FlatSystem(isolated(system, shape).spec, ["z"])
    no_states = np.zeros(0)
    return lambda t, u: flat.output(t, no_states, u.ravel())
