"""What a block and a diagram of blocks have in common: both are a plain ODE."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, listing
from dynsys.errors import InputError

if TYPE_CHECKING:
    from control import NonlinearIOSystem, StateSpace
    from scipy.sparse import csc_array

    from dynsys.blocks.block import Block
    from dynsys.blocks.jacobian import Differencer
    from dynsys.blocks.plan import Plan
    from dynsys.blocks.workspace import Workspace

Shape = tuple[int, ...]


class Part(NamedTuple):
    """A block, and what its states and signals are called in the system around it."""

    block: "Block"
    names: Mapping[str, str]


class System:
    """The base of `Block` and `Diagram`; build one of those.

    With no open input, ``solve_ivp(system.rhs, span, system.x0)`` integrates it.

    Attributes
    ----------
    name : str
        The name in messages.
    """

    def __init__(
        self,
        name: str,
        *,
        parts: Sequence[Part],
        states: Mapping[str, Shape],
        inputs: Mapping[str, Shape],
        outputs: Mapping[str, Shape],
    ) -> None:
        self.name = name
        self._parts = tuple(parts)
        self._states, self._inputs, self._outputs = dict(states), dict(inputs), dict(outputs)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"A {type(self).__name__} is immutable; build another one.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        transient = ("_plan", "_workspace", "_differencer")
        return {key: value for key, value in self.__dict__.items() if key not in transient}

    def __repr__(self) -> str:
        groups = {"inputs": self._inputs, "states": self._states, "outputs": self._outputs}
        shown = [
            f"{label} " + listing(f"{key}{list(shape)}" for key, shape in group.items())
            for label, group in groups.items()
            if group
        ]
        return f"<{type(self).__name__} '{self.name}': {'; '.join(shown)}>"

    @property
    def states(self) -> Mapping[str, Shape]:
        """The shape of each state, in the order of the flat state vector."""
        return MappingProxyType(self._states)

    @property
    def inputs(self) -> Mapping[str, Shape]:
        """The shape of each input that nothing drives yet."""
        return MappingProxyType(self._inputs)

    @property
    def outputs(self) -> Mapping[str, Shape]:
        """The shape of each output."""
        return MappingProxyType(self._outputs)

    @property
    def x0(self) -> Floats:
        """The flat initial state at time zero."""
        if not any(e.role == "initial" for part in self._parts for e in part.block._equations):
            return self._plan.declared_start()
        return self._closed().start(0.0)

    def rhs(self, t: float, x: ArrayLike) -> Floats:
        """Return the derivative of the flat state, as a new array.

        Parameters
        ----------
        t : float
            The time.
        x : array_like
            The flat state.
        """
        return self._closed().rhs(t, self._flat(x))

    @property
    def sparsity(self) -> "csc_array":
        """Where the Jacobian can be non-zero: ``jac_sparsity`` for ``solve_ivp``."""
        return self._differencer.pattern.copy()

    def jacobian(self, t: float, x: ArrayLike) -> "csc_array":
        """Return the sparse Jacobian of `rhs`, by central differences over groups of columns.

        Parameters
        ----------
        t : float
            The time.
        x : array_like
            The flat state.
        """
        return self._differencer.jacobian(self._closed().rhs, t, self._flat(x))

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
            for key, shape in self._states.items()
        }

    def evaluate(
        self,
        inputs: Mapping[str, ArrayLike] | None = None,
        *,
        t: float = 0.0,
        x: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ) -> dict[str, Floats]:
        """Return every state and signal at one instant.

        Parameters
        ----------
        inputs : mapping of str to array_like, optional
            A value for each open input.
        t : float, optional
            The time.
        x : array_like or mapping, optional
            The flat state, or some states by name; by default the initial state.
        """
        space, t = self._workspace, as_number(t, "t")
        space.set_inputs(inputs or {})
        space.rhs(t, space.start(t, x))
        return {key: space.view(key).copy() for key in self._plan.recorded}

    def renamed(self, names: Mapping[str, str], *, name: str | None = None) -> "System":
        """Return this system with other names for some states and signals.

        Parameters
        ----------
        names : mapping of str to str
            The new name for each old one.
        name : str, optional
            A new name for the system itself.
        """
        from dynsys.blocks.diagram import rename

        return rename(self, names, name or self.name)

    def to_control(self) -> "NonlinearIOSystem":
        """Return a python-control system with the same equations and signal names."""
        from dynsys.blocks.export import to_control

        return to_control(self)

    def linearize(
        self,
        x: ArrayLike | Mapping[str, ArrayLike] | None = None,
        inputs: Mapping[str, ArrayLike] | None = None,
        *,
        t: float = 0.0,
        outputs: Sequence[str] | None = None,
    ) -> "StateSpace":
        """Return the python-control state-space model about an operating point.

        Parameters
        ----------
        x : array_like or mapping, optional
            The flat state, or some states by name; by default the initial state.
        inputs : mapping of str to array_like, optional
            The open inputs; by default zero.
        t : float, optional
            The time.
        outputs : sequence of str, optional
            The states and signals to take as outputs; by default `outputs`.
        """
        from dynsys.blocks.export import linearize

        return linearize(self, x, inputs or {}, t, outputs)

    @cached_property
    def _plan(self) -> "Plan":
        from dynsys.blocks.plan import Plan

        return Plan(self)

    @cached_property
    def _workspace(self) -> "Workspace":
        from dynsys.blocks.workspace import Workspace

        return Workspace(self._plan)

    @cached_property
    def _differencer(self) -> "Differencer":
        from dynsys.blocks.jacobian import Differencer

        return Differencer(self._plan)

    def _closed(self) -> "Workspace":
        self._require_closed()
        return self._workspace

    def _require_closed(self) -> None:
        if self._inputs:
            raise InputError(
                f"Nothing drives the input {listing(self._inputs)} of '{self.name}'. Connect a "
                "block or a dynsys.Signal to it, or pass inputs= to simulate."
            )

    def _flat(self, x: ArrayLike) -> Floats:
        array = np.array(x, dtype=np.float64)
        if array.shape != (self._plan.size,):
            raise self._wrong_length(array.shape)
        return array

    def _wrong_length(self, shape: Shape) -> InputError:
        return InputError(
            f"The state has shape {shape}, but '{self.name}' needs {(self._plan.size,)}: "
            f"{listing(f'{key}{list(size)}' for key, size in self._states.items())}."
        )


def fits(first: Shape, second: Shape) -> bool:
    """Whether two shapes differ only in axes of length one."""
    return [n for n in first if n != 1] == [n for n in second if n != 1]


def shaped(value: Any, shape: Shape, name: str) -> Floats:
    """Return ``value`` in the given shape, from that shape or from one number."""
    array = as_floats(value, name)
    if array.ndim == 0:
        return np.full(shape, array)
    if not fits(array.shape, shape):
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed.")
    return array.reshape(shape)
