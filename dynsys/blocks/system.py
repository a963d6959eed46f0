"""What a block and a diagram of blocks have in common: equations in named states and signals."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import (
    ControlSystem,
    Floats,
    Shape,
    SparseMatrix,
    as_floats,
    as_number,
    listing,
    with_shapes,
)
from dynsys.errors import InputError
from dynsys.evaluation import export
from dynsys.evaluation.jacobian import SparseJacobian, pattern_of
from dynsys.evaluation.operating_point import OperatingPoint
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import Part, SystemSpec
from dynsys.evaluation.wirings import (
    BY_U_AND_Z,
    aliases_for,
    combined,
    connect_alike,
    in_each_wiring,
    wiring_for,
)
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.jit.users_code import PerThread

#: Where a pickle keeps a second wiring. Sweep stores leave a name with this prefix out of their
#: hashes, so those that were made before there were second wirings stay valid.
_SECOND_WIRING = "_cached_second_wiring"


class System:
    """The base of `Block` and `Diagram`; build one of those.

    With no open input, delay, sampled block or reset, ``solve_ivp(system.rhs, span, system.x0)``
    integrates it.

    Attributes
    ----------
    name : str
        The name in messages.

    Examples
    --------
    Any system can be linearized, as x' = u − x² is here about x = 3:

    >>> import dynsys
    >>> def drag(x, u):
    ...     return {"d_x": u - x**2, "z": x}
    >>> system = dynsys.Equations(drag, states={"x": 3.0}, inputs={"u": 1})
    >>> print(system.linearize(inputs={"u": 9.0}).A.round(4))
    [[-6.]]
    """

    #: Internal. A subclass whose declaration is costly may make this a cached property.
    spec: SystemSpec
    #: Internal. Outputs that leave their name to any other system in a diagram that has it too.
    gives_way: tuple[str, ...] = ()

    def __init__(self, spec: SystemSpec) -> None:
        self.name = spec.name
        self.spec = spec

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise AttributeError(f"A {type(self).__name__} is immutable; build another one.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        transient = ("_plan", "_workspaces", "_jacobian", "_by_inputs")
        state = {key: value for key, value in self.__dict__.items() if key not in transient}
        if "spec" in state and len(self.spec.wirings) == 2:
            state["spec"], state[_SECOND_WIRING] = self.spec.wirings
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if second := vars(self).pop(_SECOND_WIRING, None):
            vars(self)["spec"] = combined([self.spec, second])

    def __repr__(self) -> str:
        groups = {"inputs": self.inputs, "states": self.states, "outputs": self.outputs}
        shown = [f"{label} {with_shapes(group)}" for label, group in groups.items() if group]
        return f"<{type(self).__name__} '{self.name}': {'; '.join(shown)}>"

    @property
    def states(self) -> Mapping[str, Shape]:
        """The shape of each state, in the order of the flat state vector."""
        return MappingProxyType(self.spec.states)

    @property
    def inputs(self) -> Mapping[str, Shape]:
        """The shape of each input that nothing drives yet."""
        return MappingProxyType(
            _InputShapes(self.spec.inputs, self.spec.wirings[BY_U_AND_Z].inputs)
        )

    @property
    def outputs(self) -> Mapping[str, Shape]:
        """The shape of each output."""
        return MappingProxyType(_Shapes(self.spec.outputs, self.spec.wirings[BY_U_AND_Z].outputs))

    @property
    def x0(self) -> Floats:
        """The flat initial state at time zero."""
        if not any(e.role == "initial" for block, _ in self.spec.parts for e in block.equations):
            return self._plan.declared_start()
        self._plan.require_closed()
        return self._workspace.start(0.0)

    def rhs(self, t: float, x: ArrayLike) -> Floats:
        """Return the derivative of the flat state, as a new array.

        Parameters
        ----------
        t : float
            The time.
        x : array_like
            The flat state.
        """
        return self._ode().rhs(t, self._flat(x))

    @property
    def sparsity(self) -> SparseMatrix:
        """Where the Jacobian can be non-zero: ``jac_sparsity`` for ``solve_ivp``."""
        return self._jacobian.pattern.copy()

    def jacobian(self, t: float, x: ArrayLike) -> SparseMatrix:
        """Return the sparse Jacobian of `rhs`, by central differences over groups of columns.

        Parameters
        ----------
        t : float
            The time.
        x : array_like
            The flat state.
        """
        space, point = self._ode(), self._flat(x)
        with space.linearizing(partial(space.rhs, t, point)):
            return self._jacobian.converged(space.rhs, t, point)

    def unpack(self, x: ArrayLike) -> dict[str, Floats]:
        """Split a flat state into named states.

        Parameters
        ----------
        x : array_like
            The flat state, or several along leading axes, such as ``solution.y.T``.
        """
        array = as_floats(x, "x", infinite=True)
        if array.shape[-1:] != (self._plan.size,):
            raise self._wrong_length(array.shape)
        return {
            key: array[..., self._plan.slices[key]].reshape(*array.shape[:-1], *shape)
            for key, shape in self.states.items()
        }

    def evaluate(
        self,
        inputs: Mapping[str, ArrayLike] | None = None,
        *,
        t: float = 0.0,
        x: InitialState = None,
    ) -> dict[str, Floats]:
        """Return every state and signal at one instant, taken as the start of a run.

        Parameters
        ----------
        inputs : mapping of str to array_like, optional
            A value for each open input.
        t : float, optional
            The time.
        x : array_like or mapping, optional
            The flat state, or some states by name; by default the initial state.
        """
        space, t = self._workspace_for(inputs or {}), as_number(t, "t")
        space.set_inputs(inputs or {})
        space.rhs(t, space.start(t, x))
        return {key: space.view(key).copy() for key in space.plan.recorded}

    def renamed(self, names: Mapping[str, str], *, name: str | None = None) -> "System":
        """Return this system with other names for some states and signals.

        Parameters
        ----------
        names : mapping of str to str
            The new name for each old one.
        name : str, optional
            A new name for the system itself.
        """
        wirings = self.spec.wirings
        if len(wirings) == 1:
            return System(_renamed(self.spec, names, name))
        first, second = wirings
        renamings = [names, names]
        if connect_alike(first, second):
            renamings = [_in_terms_of(first, second, names), _in_terms_of(second, first, names)]
            if not set(names) <= set(first.signals):
                # The caller speaks of u and z, so those are the names to list from now on.
                wirings, renamings = wirings[::-1], renamings[::-1]
        renamed = in_each_wiring(lambda k: _renamed(wirings[k], renamings[k], name), [self.spec])
        return System(combined(renamed))

    def to_control(self, *, pade: int | None = None) -> ControlSystem:
        """Return a python-control system with the same equations and signal names.

        Parameters
        ----------
        pade : int, optional
            The order of the Padé approximation that replaces each delay. Its states come last,
            and are zero for a past that is zero.
        """
        return export.to_control(self.spec, pade)

    def linearize(
        self,
        x: OperatingPoint = None,
        inputs: Mapping[str, ArrayLike] | None = None,
        *,
        t: float = 0.0,
        outputs: Sequence[str] | None = None,
        pade: int | None = None,
    ) -> ControlSystem:
        """Return the python-control state-space model about an operating point.

        It warns if a block changes with the time, since the poles at one instant then say nothing
        of stability. `dynsys.steady_state` judges such a loop.

        Parameters
        ----------
        x : array_like, mapping, Trajectory or SteadyState, optional
            The flat state, some states by name, the end of a run, or a steady state; by default
            the initial state.
        inputs : mapping of str to array_like, optional
            The open inputs; by default their last values in that run, or else zero.
        t : float, optional
            The time; if it is left at zero, that of the run's end.
        outputs : sequence of str, optional
            The states and signals to take as outputs; by default `outputs`.
        pade : int, optional
            The order of the Padé approximation that replaces each delay. Its states come last.
        """
        return export.linearize(self.spec, x, inputs or {}, t, outputs, pade)

    def loop_transfer(
        self,
        signal: str,
        omega: ArrayLike,
        *,
        x: OperatingPoint = None,
        inputs: Mapping[str, ArrayLike] | None = None,
    ) -> ControlSystem:
        """Return the response L around the loop, cut at a signal, as a ``control.FRD``.

        Delays are exact. The sign is that of negative feedback, so the loop is on the edge of
        stability where L = −1, and ``control.margin``, ``bode`` and ``nyquist`` apply as they are.
        The loop is linearized at the equilibrium that `dynsys.steady_state` finds.

        Parameters
        ----------
        signal : str
            A state or signal that one block passes to another. A vector gives a matrix; one flat
            entry, such as ``"u[2]"``, is cut with the others closed.
        omega : array_like
            Increasing frequencies, in rad/s.
        x : array_like, mapping, Trajectory or SteadyState, optional
            A guess of the equilibrium.
        inputs : mapping of str to array_like, optional
            The open inputs; by default their last values in that run, or else zero.
        """
        from dynsys.analysis.transfer import loop_transfer  # which is built on this class

        return loop_transfer(self, signal, omega, x, inputs or {})

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.spec)

    @cached_property
    def _workspaces(self) -> PerThread[Workspace]:
        return PerThread(partial(Workspace, self._plan))

    @property
    def _workspace(self) -> Workspace:
        return self._workspaces.get()

    @cached_property
    def _by_inputs(self) -> dict[frozenset[tuple[str, Shape]], PerThread[Workspace]]:
        return {}

    def _workspace_for(self, inputs: Mapping[str, ArrayLike]) -> Workspace:
        """That of the wiring which has these open inputs."""
        if len(self.spec.wirings) == 1:
            return self._workspace
        shapes = frozenset(
            (key, as_floats(value, f"Input '{key}'").shape) for key, value in inputs.items()
        )
        if shapes not in self._by_inputs:
            plan = Plan(wiring_for(self.spec, inputs))
            self._by_inputs[shapes] = PerThread(partial(Workspace, plan))
        return self._by_inputs[shapes].get()

    @cached_property
    def _jacobian(self) -> SparseJacobian:
        return SparseJacobian(pattern_of(self._plan))

    def _ode(self) -> Workspace:
        self._plan.require_closed()
        self._plan.require_ode(
            "Its derivative needs what the run remembers, not just (t, x): use dynsys.simulate."
        )
        self._plan.require_no_resets()
        return self._workspace

    def _flat(self, x: ArrayLike) -> Floats:
        array = np.array(x, dtype=np.float64)
        if array.shape != (self._plan.size,):
            raise self._wrong_length(array.shape)
        return array

    def _wrong_length(self, shape: Shape) -> InputError:
        return InputError(
            f"The state has shape {shape}, but '{self.name}' needs {(self._plan.size,)}: "
            f"{with_shapes(self.states)}."
        )


def _renamed(wiring: SystemSpec, names: Mapping[str, str], name: str | None) -> SystemSpec:
    known = list(wiring.signals)
    if unknown := [key for key in names if key not in known]:
        raise InputError(
            f"'{wiring.name}' has no state or signal {listing(unknown)}; it has {listing(known)}."
        )
    counts = Counter(names.get(key, key) for key in known)
    if twice := [key for key, count in counts.items() if count > 1]:
        raise InputError(
            f"Renaming would give '{wiring.name}' two signals called {listing(twice)}."
        )
    parts = tuple(
        Part(part.block, {own: names.get(key, key) for own, key in part.names.items()})
        for part in wiring.parts
    )
    states, inputs, outputs = (
        {names.get(key, key): shape for key, shape in shapes.items()}
        for shapes in (wiring.states, wiring.inputs, wiring.outputs)
    )
    return SystemSpec(name or wiring.name, parts, states, inputs, outputs)


def _in_terms_of(wiring: SystemSpec, other: SystemSpec, names: Mapping[str, str]) -> dict[str, str]:
    """A renaming that may use the other wiring's names, under this one's where it has them."""
    own = {
        key: alias.signal
        for key, alias in aliases_for(wiring, other).signals.items()
        if alias.shape == wiring.signals[alias.signal] and not alias.signal.startswith("_")
    }
    return {own.get(key, key): new for key, new in names.items()}


class _Shapes(dict[str, Shape]):
    """The shapes in a first wiring. Those in the second can be looked up, but are not listed."""

    def __init__(self, first: Mapping[str, Shape], second: Mapping[str, Shape]) -> None:
        super().__init__(first)
        self._second = second

    def __missing__(self, key: str) -> Shape:
        return self._second[key]


class _InputShapes(_Shapes):
    """A run may be given the open inputs of either wiring, so both count as present."""

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._second
