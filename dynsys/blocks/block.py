"""The block: named states and signals, and the functions that relate them."""

import dis
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_count, as_floats, as_number, frozen, listing
from dynsys.blocks.linear import LinearTerm
from dynsys.blocks.system import Part, Shape, System
from dynsys.errors import InputError

Function = Callable[..., object]
Functions = Function | Sequence[Function]
Shapes = Mapping[str, int | Sequence[int]]
Breakpoints = ArrayLike | Callable[[float, float], ArrayLike]


@dataclass(frozen=True)
class Equation:
    """One function of a block, with the names that it reads and writes."""

    role: str
    function: Function
    arguments: tuple[str, ...]
    reads: tuple[str, ...]
    writes: tuple[str, ...]


class Block(System):
    """An immutable piece of an ODE.

    The contract for its functions:

    1. A function asks for what it needs by the names of its arguments: ``t``, or any state, input,
       parameter or scratch array. It returns nothing, and fills its results in place.
    2. An ``output`` function fills the outputs that it names. It feeds through exactly the inputs
       that it names, so split it in two if only some outputs depend on an input.
    3. A ``derivative`` function fills ``d_<state>``, which starts at zero. It may read outputs.
    4. An ``initial`` function overwrites the states that it names, once, at the start.
    5. A plain function just runs; a ``numba.njit`` one is called without Python in between.
    6. Other blocks can read every state and output. A name that starts with an underscore is left
       out of results.

    Parameters
    ----------
    name : str
        The name in messages.
    states : mapping of str to array_like, optional
        The initial value of each state, which also gives its shape.
    inputs, outputs : mapping of str to int or tuple, optional
        The shape of each signal.
    parameters : mapping, optional
        Numbers, arrays and tuples of them. The block keeps copies.
    scratch : mapping of str to int or tuple, optional
        Shapes of work arrays that start at zero and belong to one run.
    output, derivative, initial : callable or sequence of callables, optional
        The functions described above.
    linear : sequence of LinearTerm, optional
        Stiff linear parts, added to what ``derivative`` gives.
    sparsity : "diagonal" or mapping, optional
        Which entries of a result depend on which entries of a state or signal, keyed like
        ``("z", "u")`` or ``("d_x", "x")``. A value is a matrix over entries or over agents (the
        first axis), or "diagonal": each agent depends on itself. Pairs left out are dense.
    breakpoints : array_like or callable, optional
        The times at which a function or its slope jumps, or ``breakpoints(start, end)`` that lists
        those in a window. No step crosses one.
    frequency : float, optional
        The fastest oscillation that the block produces, in rad/s. It limits the step.
    rate : float, optional
        A bound in 1/s on how fast ``derivative`` lets the states move, if known. Without it the
        block is taken to be possibly stiff.
    rippling : sequence of str, optional
        States that only filter an oscillating signal. Their default absolute tolerance follows
        the size of that ripple, whatever its unit.
    agents : sequence, optional
        A label for each agent, for results and plots.

    Examples
    --------
    >>> def derivative(x, u, tau, d_x):
    ...     d_x[:] = (u - x) / tau
    >>> lag = Block("lag", states={"x": [0.0]}, inputs={"u": 1}, parameters={"tau": 2.0},
    ...             derivative=derivative)
    """

    def __init__(
        self,
        name: str,
        *,
        states: Mapping[str, ArrayLike] | None = None,
        inputs: Shapes | None = None,
        outputs: Shapes | None = None,
        parameters: Mapping[str, Any] | None = None,
        scratch: Shapes | None = None,
        output: Functions = (),
        derivative: Functions = (),
        initial: Functions = (),
        linear: Sequence[LinearTerm] = (),
        sparsity: str | Mapping[tuple[str, str], Any] | None = None,
        breakpoints: Breakpoints = (),
        frequency: float = 0.0,
        rate: float | None = None,
        rippling: Sequence[str] = (),
        agents: Sequence[Hashable] | None = None,
    ) -> None:
        self._start = {
            key: np.atleast_1d(as_floats(value, f"The initial {key} of {name}"))
            for key, value in (states or {}).items()
        }
        self._parameters = {key: _own(value) for key, value in (parameters or {}).items()}
        self._scratch = _shapes(scratch)
        state_shapes = {key: value.shape for key, value in self._start.items()}
        self._signals = _shapes(outputs)
        self._shapes = {**state_shapes, **_shapes(inputs), **self._signals}
        names = ["t", *self._start, *(inputs or ()), *self._signals, *self._parameters]
        names += [*self._scratch, *(f"d_{key}" for key in self._start)]
        if twice := sorted({key for key in names if names.count(key) > 1}):
            raise InputError(f"Block '{name}' uses the name {listing(twice)} for two things.")
        super().__init__(
            name,
            parts=(Part(self, {key: key for key in self._shapes}),),
            states=state_shapes,
            inputs=_shapes(inputs),
            outputs=self._signals or state_shapes,
        )
        roles = {"output": output, "derivative": derivative, "initial": initial}
        self._equations = tuple(
            self._equation(role, function, names)
            for role, functions in roles.items()
            for function in ([functions] if callable(functions) else functions)
        )
        written = [key for e in self._equations if e.role == "output" for key in e.writes]
        if wrong := [key for key in self._signals if written.count(key) != 1]:
            raise InputError(
                f"Exactly one output function of block '{name}' must name {listing(wrong)}."
            )
        self._linear = tuple(linear)
        for term in self._linear:
            term._check(name, state_shapes, self._shapes)
        if not (sparsity is None or sparsity == "diagonal" or isinstance(sparsity, Mapping)):
            raise InputError(f'sparsity must be "diagonal" or a mapping, got {sparsity!r:.60}.')
        self._sparsity = sparsity
        self._breakpoints = (
            breakpoints if callable(breakpoints) else as_floats(breakpoints, "breakpoints").ravel()
        )
        self._frequency = as_number(frequency, "frequency", sign="non-negative")
        known = not any(e.role == "derivative" for e in self._equations)
        unstated = 0.0 if known else np.inf
        self._rate = unstated if rate is None else as_number(rate, "rate", sign="non-negative")
        self._labels = agents
        self._rippling = tuple(rippling)
        if unknown := set(self._rippling) - set(self._start):
            raise InputError(f"rippling names {listing(unknown)}, no state of block '{name}'.")

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The parameters by name, read-only."""
        return MappingProxyType(
            {k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in self._parameters.items()}
        )

    def _equation(self, role: str, function: Function, known: list[str]) -> Equation:
        arguments = tuple(inspect.signature(getattr(function, "py_func", function)).parameters)
        rates = [f"d_{key}" for key in self._start]
        allowed = [key for key in known if role == "derivative" or key not in rates]
        if unknown := [key for key in arguments if key not in allowed]:
            raise InputError(
                f"The {role} function of block '{self.name}' asks for {listing(unknown)}; "
                f"its arguments must be among {listing(allowed, most=30)}."
            )
        results: dict[str, Iterable[str]] = {
            "output": self._signals,
            "derivative": rates,
            "initial": self._start,
        }
        writes = tuple(key for key in arguments if key in results[role])
        if not writes:
            raise InputError(
                f"The {role} function of block '{self.name}' names no result to fill in; "
                f"give it an argument among: {listing(results[role]) or 'none declared'}."
            )
        if not _touches(function, writes):
            raise InputError(
                f"The {role} function of block '{self.name}' never fills in {listing(writes)}. "
                f"Write {writes[0]}[:] = ...; what it returns is ignored."
            )
        reads = tuple(key for key in arguments if key in self._shapes and key not in writes)
        return Equation(role, function, arguments, reads, writes)

    def _breakpoints_in(self, start: float, end: float) -> Floats:
        times = self._breakpoints
        return as_floats(times(start, end), "breakpoints").ravel() if callable(times) else times


def _touches(function: Function, names: tuple[str, ...]) -> bool:
    """Whether a function uses one of these arguments at all, as far as its code shows."""
    plain = getattr(function, "py_func", function)
    return (
        not inspect.isfunction(plain)
        or hasattr(plain, "__wrapped__")
        or bool(_loaded(plain.__code__) & set(names))
    )


@lru_cache(maxsize=256)
def _loaded(code: CodeType) -> set[Any]:
    used = (
        step.argval
        for step in dis.get_instructions(code)
        if "LOAD_" in step.opname and "CONST" not in step.opname
    )
    return {name for each in used for name in (each if isinstance(each, tuple) else [each])}


def _shapes(given: Shapes | None) -> dict[str, Shape]:
    return {
        key: tuple(
            as_count(length, f"The size of {key}", minimum=0)
            for length in np.atleast_1d(shape).tolist() or [1]
        )
        for key, shape in (given or {}).items()
    }


def _own(value: Any) -> Any:
    """A private copy in the types that kernels are compiled for."""
    if isinstance(value, tuple):
        items = [_own(item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray | list):
        return value
    array = np.array(value, order="C")
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array
