"""Wiring by signal name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from dynsys.arguments import ControlSystem, Shape, fits, listing
from dynsys.blocks.imported import from_control, is_control_system
from dynsys.blocks.labels import labels_decide, wired_by_labels
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.spec import SystemSpec

SystemLike: TypeAlias = System | ControlSystem


class Diagram(System):
    """Systems wired together: an input reads the state or output that has its name.

    Shapes are checked and algebraic loops refused at once. An input that nothing drives stays an
    input of the diagram. A name that several systems use, and none asks for, becomes
    ``"<system>.<name>"``.

    A python-control system is wired by the names that you gave its signals: ``y[0]`` and ``y[1]``
    are the entries of ``y``. Without such names it has the input ``u`` and the output ``z``.

    Parameters
    ----------
    systems : iterable of System
        Blocks, diagrams, or python-control systems.
    name : str, optional
        The name in messages.
    outputs : sequence of str, optional
        The states and signals to list as outputs; by default the outputs of all the systems.
        The others can still be wired and are still recorded.
    """

    def __init__(
        self,
        systems: Iterable[SystemLike],
        *,
        name: str = "diagram",
        outputs: Sequence[str] | None = None,
    ) -> None:
        members = _qualify_shared_names(_as_systems(list(systems)))
        if not members:
            raise InputError("A diagram needs at least one block.")
        sources = {key: (shape, m.name) for m in members for key, shape in m.spec.provided.items()}
        inputs: dict[str, Shape] = {}
        for member in members:
            for key, shape in member.inputs.items():
                if key not in sources:
                    inputs[key], sources[key] = shape, (shape, member.name)
                if not fits(shape, sources[key][0]):
                    raise InputError(
                        f"Signal '{key}' has shape {sources[key][0]} at '{sources[key][1]}', "
                        f"but '{member.name}' needs shape {shape}."
                    )
        listed = [key for m in members for key in m.outputs] if outputs is None else outputs
        if unknown := [key for key in listed if key not in sources]:
            raise InputError(
                f"There is no signal {listing(unknown)}; choose from {listing(sources)}."
            )
        spec = SystemSpec(
            name,
            parts=tuple(part for member in members for part in member.spec.parts),
            states={key: shape for member in members for key, shape in member.states.items()},
            inputs=inputs,
            outputs={key: sources[key][0] for key in listed if not key.startswith("_")},
        )
        super().__init__(spec)
        self._plan.order("sample")  # refuses an algebraic loop


def connect(*systems: SystemLike, name: str = "diagram") -> Diagram:
    """Wire systems together by signal name; see `Diagram` for the rules.

    Parameters
    ----------
    *systems : System
        Blocks, diagrams, or python-control systems. `System.renamed` adapts names.
    name : str, optional
        The name in messages.
    """
    return Diagram(systems, name=name)


def feedback(plant: SystemLike, scheme: SystemLike) -> Diagram:
    """Close the loop: the scheme drives the plant, and reads its measurements if it has an input.

    Names that match are wired as by `connect`. Where none does, a sole input takes the other
    system's first output. No minus sign is added, unlike in ``control.feedback``: for negative
    feedback, negate the controller.

    Parameters
    ----------
    plant : System
        By convention with input ``u`` and output ``z``; or a python-control system.
    scheme : System
        The controller.
    """
    if is_control_system(plant) and is_control_system(scheme) and labels_decide(plant, scheme):
        return Diagram([plant, scheme], name="loop")
    plant, scheme = as_system(plant), as_system(scheme)
    if not plant.inputs:
        raise InputError(f"The plant '{plant.name}' has no input for a scheme to drive.")
    plant, scheme = _drive(plant, scheme)
    scheme, plant = _drive(scheme, plant)
    return Diagram([plant, scheme], name="loop")


def _drive(target: System, source: System) -> tuple[System, System]:
    """Rename so that ``source`` feeds an input of ``target``."""
    if not target.inputs or set(target.inputs) & set(source.spec.provided):
        return target, source
    if len(target.inputs) > 1 or not source.outputs:
        raise InputError(
            f"Cannot tell how '{source.name}' (outputs: {listing(source.outputs)}) drives "
            f"'{target.name}' (inputs: {listing(target.inputs)}). Match the names with renamed()."
        )
    (wanted,), offered = target.inputs, next(iter(source.outputs))
    names = {wanted: offered}
    if offered in target.spec.provided:
        names[offered] = f"{target.name}.{offered}"
    return target.renamed(names), source


def as_system(candidate: SystemLike) -> System:
    """Return a system as it is, and a python-control system as a block."""
    if isinstance(candidate, System):
        return candidate
    if is_control_system(candidate):
        return from_control(candidate)
    hint = " Wrap a function in plants.StaticMap or plants.ODE." if callable(candidate) else ""
    raise InputError(f"Expected a block or a diagram, got {candidate!r:.80}.{hint}")


def _as_systems(given: list[SystemLike]) -> list[System]:
    """The systems in their order, with python-control's under the names of their signals."""
    others = [as_system(each) for each in given if not is_control_system(each)]
    wired = iter(wired_by_labels([each for each in given if is_control_system(each)], others))
    return [s for each in given for s in (next(wired) if is_control_system(each) else [each])]


def unused_name(name: str, system: System) -> str:
    """The name, numbered if the system already has it."""
    taken = {*system.inputs, *system.spec.provided}
    candidates = [name, *(f"{name}{k + 2}" for k in range(len(taken)))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _qualify_shared_names(systems: list[System]) -> list[System]:
    """Qualify the names that more than one system provides."""
    counts = Counter(key for system in systems for key in system.spec.provided)
    labels = Counter(system.name for system in systems)
    members = []
    for position, system in enumerate(systems):
        for key in system.inputs:
            if counts[key] > 1:
                sources = [repr(other.name) for other in systems if key in other.spec.provided]
                raise InputError(
                    f"'{system.name}' reads '{key}', which comes from each of {listing(sources)}. "
                    "Give all but one another name with renamed()."
                )
        label = system.name + (str(position) if labels[system.name] > 1 else "")
        shared = {
            key: f"{'_' * key.startswith('_')}{label}.{key}"
            for key in system.spec.provided
            if counts[key] > 1
        }
        members.append(system.renamed(shared) if shared else system)
    return members
