"""Wiring by signal name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from dynsys.arguments import ControlSystem, Shape, fits, listing, with_shapes
from dynsys.blocks.imported import from_control, is_control_system
from dynsys.blocks.labels import described_labels, labels_decide, labels_meet, wired_by_labels
from dynsys.blocks.system import System
from dynsys.errors import InputError, warn
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import SystemSpec
from dynsys.evaluation.wirings import BY_LABELS, BY_U_AND_Z, combined, in_each_wiring, one_wiring

SystemLike: TypeAlias = System | ControlSystem
#: Any plant's input and output have these names, so they say nothing of what a signal is.
_GENERIC_NAMES = ("u", "z")


class Diagram(System):
    """Systems wired together: an input reads the state or output that has its name.

    Shapes are checked and algebraic loops refused at once. An input that nothing drives stays an
    input of the diagram. A name that several systems use, and none asks for, becomes
    ``"<system>.<name>"``.

    A python-control system is wired by the names that you gave its signals: ``y[0]`` and ``y[1]``
    are the entries of ``y``. It also answers to ``u`` for all its inputs and ``z`` for all its
    outputs.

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
        given = list(systems)
        members = [as_system(each) for each in given]
        if not members:
            raise InputError("A diagram needs at least one block.")
        if not (any(map(is_control_system, given)) or _has_two_wirings(members)):
            spec = _wired(members, name, outputs)
        elif (which := _wiring_of_given_inputs(members)) is None:
            spec = _wired_both_ways(given, members, name, outputs)
        else:
            _wired(_in_wiring(members, which), name)  # the other wiring is no way out of an error
            spec = one_wiring(_wired_both_ways(given, members, name, outputs), which)
        super().__init__(spec)


class GivenInput(System):
    """The source that a run was given for one of its open inputs."""


def connect(*systems: SystemLike, name: str = "diagram") -> Diagram:
    """Wire systems together by signal name; see `Diagram` for the rules.

    Parameters
    ----------
    *systems : System
        Blocks, diagrams, or python-control systems. `System.renamed` adapts names.
    name : str, optional
        The name in messages.

    Examples
    --------
    The signal ``inflow`` drives the tank's input of that name:

    >>> import dynsys
    >>> def fill(inflow):
    ...     return {"d_level": inflow}
    >>> tank = dynsys.Equations(fill, states={"level": 0.0}, inputs={"inflow": 1})
    >>> system = dynsys.connect(dynsys.Signal("inflow", 2.0), tank)
    >>> print(dynsys.simulate(system, 3.0)["level"][-1].round(4))
    [6.]
    """
    return Diagram(systems, name=name)


def feedback(plant: SystemLike, scheme: SystemLike) -> Diagram:
    """Close the loop: the scheme drives the plant, and reads its measurements if it has an input.

    Names that match are wired as by `connect`. Where none does, a sole input takes the other
    system's first output, if it has that shape. An input of the scheme that is named for
    something else, of another shape, stays an open input of the loop. No minus sign is added,
    unlike in ``control.feedback``: for negative feedback, negate the controller.

    Parameters
    ----------
    plant : System
        By convention with input ``u`` and output ``z``; or a python-control system.
    scheme : System
        The controller.

    Examples
    --------
    Under u = 4 (1 − z), a lag of unit gain settles at 4/5:

    >>> import dynsys, plants
    >>> plant = plants.ODE(lambda t, x, u: u - x, x0=[0.0], inputs=1)
    >>> controller = dynsys.Equations(lambda z: {"u": 4 * (1 - z)}, inputs={"z": 1})
    >>> run = dynsys.simulate(dynsys.feedback(plant, controller), 10.0)
    >>> print(run["z"][-1].round(4))
    [0.8]
    """
    members = [as_system(plant), as_system(scheme)]
    if is_control_system(plant) and is_control_system(scheme):
        wirings = _loops_of_control_systems([plant, scheme], members)
    elif _has_two_wirings(members):
        wirings = _loops_in_each_wiring(members)
    else:
        return Diagram(_joined(*members, may_stay_open=True), name="loop")
    return Diagram([System(combined(wirings))], name="loop")


def as_system(candidate: SystemLike) -> System:
    """Return a system as it is, and a python-control system as a block."""
    if isinstance(candidate, System):
        return candidate
    if is_control_system(candidate):
        return from_control(candidate)
    hint = " Wrap a function in plants.StaticMap or plants.ODE." if callable(candidate) else ""
    raise InputError(f"Expected a block or a diagram, got {candidate!r:.80}.{hint}")


def unused_name(name: str, system: System) -> str:
    """The name, numbered if the system already has it."""
    taken = {key for wiring in system.spec.wirings for key in wiring.signals}
    candidates = [name, *(f"{name}{k + 2}" for k in range(len(taken)))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _wired(systems: list[System], name: str, outputs: Sequence[str] | None = None) -> SystemSpec:
    """The checked diagram of systems that each have one wiring."""
    members = _qualify_shared_names(systems)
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
    spec = SystemSpec(
        name,
        parts=tuple(part for member in members for part in member.spec.parts),
        states={key: shape for member in members for key, shape in member.states.items()},
        inputs=inputs,
        outputs={},
    )
    Plan(spec).order("sample")  # refuses an algebraic loop
    return _listing_outputs(
        spec, [key for m in members for key in m.outputs] if outputs is None else outputs
    )


def _listing_outputs(spec: SystemSpec, outputs: Sequence[str]) -> SystemSpec:
    shapes = {**spec.provided, **spec.inputs}
    if unknown := [key for key in outputs if key not in shapes]:
        raise InputError(f"There is no signal {listing(unknown)}; choose from {listing(shapes)}.")
    return spec._replace(outputs={key: shapes[key] for key in outputs if not key.startswith("_")})


def _wired_both_ways(
    given: list[SystemLike], members: list[System], name: str, outputs: Sequence[str] | None
) -> SystemSpec:
    """The diagram wired by python-control's labels and by ``u`` and ``z``, where each works."""
    imported = [each for each in given if is_control_system(each)]
    refusals: list[InputError] = []

    def wire(which: int) -> SystemSpec:
        systems = _in_wiring(members, which)
        if which == BY_U_AND_Z:
            return _wired(systems, name)
        try:
            return _wired(_under_labels(given, systems), name)
        except InputError as error:
            refusals.append(error)
            raise

    wirings = in_each_wiring(wire, [member.spec for member in members])
    if imported and refusals:
        # Systems that are labelled for each other are not meant to share one open input u.
        if labels_meet(imported) and "u" in wirings[0].inputs:
            raise refusals[0]
        _warn_of_unused_labels(name, "by u and z", refusals[0])
    spec = combined(wirings)
    if outputs is None:
        return spec
    listed = [outputs, _outputs_in_second_wiring(outputs, members)]
    if len(wirings) == 1:
        return _listing_outputs(spec, listed[BY_U_AND_Z if refusals else BY_LABELS])
    return combined(in_each_wiring(lambda k: _listing_outputs(wirings[k], listed[k]), [spec]))


def _wiring_of_given_inputs(members: list[System]) -> int | None:
    """The wiring that the names of a run's inputs call for; None if they leave it open."""
    given = [key for each in members if isinstance(each, GivenInput) for key in each.outputs]
    inputs = {
        which: [key for member in members for key in member.spec.wirings[which].inputs]
        for which in (BY_LABELS, BY_U_AND_Z)
    }
    fitting = [which for which in inputs if set(given) <= set(inputs[which])]
    if not fitting:
        raise InputError(
            f"The inputs {listing(given)} mix two sets of names. Give either "
            f"{listing(inputs[BY_LABELS])}, or {listing(inputs[BY_U_AND_Z])}."
        )
    return fitting[0] if len(fitting) == 1 else None


def _under_labels(given: list[SystemLike], members: list[System]) -> list[System]:
    """The systems in their order, with python-control's under the names of their signals."""
    places = [k for k, each in enumerate(given) if is_control_system(each)]
    others = [member for k, member in enumerate(members) if k not in places]
    labelled = wired_by_labels([given[k] for k in places], [members[k] for k in places], others)
    blocks = dict(zip(places, labelled, strict=True))
    return [system for k, member in enumerate(members) for system in blocks.get(k, [member])]


def _outputs_in_second_wiring(outputs: Sequence[str], members: list[System]) -> list[str]:
    """Where a list names a member's labelled outputs, it stands for that member's ``z``."""
    instead: dict[str, list[str]] = {}
    for member in members:
        first, second = member.spec.wirings[BY_LABELS], member.spec.wirings[BY_U_AND_Z]
        unlabelled = [key for key in second.outputs if key not in first.outputs]
        instead |= {key: unlabelled for key in first.outputs if key not in second.signals}
    return [name for key in outputs for name in instead.get(key, [key])]


def _has_two_wirings(members: list[System]) -> bool:
    return any(len(member.spec.wirings) == 2 for member in members)


def _in_wiring(members: list[System], which: int) -> list[System]:
    return [System(member.spec.wirings[which]) for member in members]


def _warn_of_unused_labels(name: str, how: str, refusal: InputError) -> None:
    warn(f"'{name}' is wired {how}, since its labels cannot be followed: {refusal}", UserWarning)


def _loops_of_control_systems(given: list[SystemLike], members: list[System]) -> list[SystemSpec]:
    """The loop by the labels, if those say anything, and entry by entry in order."""
    refusals: list[InputError] = []

    def close(which: int) -> SystemSpec:
        try:
            if which == BY_LABELS and labels_decide(*given):
                return _wired(_under_labels(given, members), "loop")
        except InputError as error:
            refusals.append(error)
            raise
        return _wired(_joined(*members, may_stay_open=False), "loop")

    try:
        wirings = in_each_wiring(close, [])
    except InputError as error:
        raise InputError(f"{error} {described_labels(given)}") from None
    if refusals:
        _warn_of_unused_labels("loop", "entry by entry in order", refusals[0])
    return wirings


def _loops_in_each_wiring(members: list[System]) -> list[SystemSpec]:
    """The scheme's input stays open only if it fits the plant's output in neither wiring."""

    def loops(*, may_stay_open: bool) -> list[SystemSpec]:
        def close(which: int) -> SystemSpec:
            plant, scheme = _in_wiring(members, which)
            return _wired(_joined(plant, scheme, may_stay_open=may_stay_open), "loop")

        return in_each_wiring(close, [member.spec for member in members])

    try:
        return loops(may_stay_open=False)
    except InputError:
        return loops(may_stay_open=True)


def _joined(plant: System, scheme: System, *, may_stay_open: bool) -> list[System]:
    """The plant and the scheme, renamed so that each feeds the other."""
    if not plant.inputs:
        raise InputError(f"The plant '{plant.name}' has no input for a scheme to drive.")
    plant = _driven_by(scheme, plant)
    if may_stay_open and _reads_something_else(scheme, plant):
        return [plant, scheme]
    return [plant, _driven_by(plant, scheme)]


def _reads_something_else(scheme: System, plant: System) -> bool:
    """Whether no input of the scheme has a generic name, or the shape of the plant's output."""
    if not plant.outputs:
        return False
    measured = next(iter(plant.outputs.values()))
    return not any(
        key in _GENERIC_NAMES or fits(shape, measured) for key, shape in scheme.inputs.items()
    )


def _driven_by(source: System, target: System) -> System:
    """The target, renamed if need be so that the source feeds one of its inputs."""
    if not target.inputs or set(target.inputs) & set(source.spec.provided):
        return target
    if len(target.inputs) > 1 or not source.outputs:
        raise InputError(
            f"Cannot tell how '{source.name}' (outputs: {listing(source.outputs)}) drives "
            f"'{target.name}' (inputs: {listing(target.inputs)}). Match the names with renamed()."
        )
    ((wanted, needed),) = target.inputs.items()
    offered, shape = next(iter(source.outputs.items()))
    if not fits(needed, shape):
        raise InputError(
            f"The input '{wanted}' of '{target.name}' needs shape {needed}, but the first output "
            f"of '{source.name}' has shape {shape}. '{source.name}' offers "
            f"{with_shapes({**source.outputs, **source.states})}; choose one with renamed()."
        )
    if wanted not in _GENERIC_NAMES and (needed != shape or wanted in source.inputs):
        if wanted in source.inputs:
            doubt = f"'{source.name}' has an input of that name too"
        else:
            doubt = f"their shapes are {needed} and {shape}"
        warn(
            f"The input '{wanted}' of '{target.name}' gets the output '{offered}' of "
            f"'{source.name}', though {doubt}. If that is meant, give both one name with "
            "renamed(). If not, use dynsys.connect, which leaves the input open.",
            UserWarning,
        )
    names = {wanted: offered}
    if offered in target.spec.provided:
        names[offered] = f"{target.name}.{offered}"
    return target.renamed(names)


def _given_way(system: System, systems: list[System]) -> System:
    """Qualify those of a system's minor outputs whose names another system has too."""
    taken = [
        key
        for key in system.gives_way
        if any(key in other.spec.provided for other in systems if key not in other.gives_way)
    ]
    return system.renamed({key: f"{system.name}.{key}" for key in taken}) if taken else system


def _qualify_shared_names(systems: list[System]) -> list[System]:
    """Qualify the names that more than one system provides."""
    systems = [_given_way(system, systems) for system in systems]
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
            key: f"_{label}.{key}" if key.startswith("_") else f"{label}.{key}"
            for key in system.spec.provided
            if counts[key] > 1
        }
        members.append(system.renamed(shared) if shared else system)
    return members
