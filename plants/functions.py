"""Plants made from a user's functions, plain or jitted."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, MatrixLike, as_floats
from dynsys.blocks.block import Block, Breakpoints
from dynsys.blocks.returned import breakpoints_for, like
from dynsys.blocks.storing import store
from dynsys.errors import InputError
from dynsys.evaluation.spec import Sparsity
from dynsys.jit.arrays import copy_into
from dynsys.jit.kernels import kernel

Size = int | Sequence[int]


class StaticMap(Block):
    """A plant without memory: ``z = function(u)``. Calling the plant evaluates it.

    Parameters
    ----------
    function : callable
        Returns one measurement per agent. A ``numba.njit`` function runs without Python.
    inputs : int or tuple of int
        The shape of ``u``: the number of agents, or (agents, inputs of each).
    outputs : int, optional
        The number of measurements, if not one per agent; 1 for a single, shared cost.
    sparsity : matrix or "diagonal", optional
        Which measurements depend on which inputs; by default all on all.
    name : str, optional
        The name in messages.

    Examples
    --------
    >>> import plants
    >>> plant = plants.StaticMap(lambda u: (u - 1) ** 2, 3)
    >>> print(plant([0.0, 1.0, 3.0]))
    [1. 0. 4.]
    """

    def __init__(
        self,
        function: Callable[[Floats], ArrayLike],
        inputs: Size,
        *,
        outputs: Size | None = None,
        sparsity: MatrixLike = None,
        name: str = "plant",
    ) -> None:
        _arguments(function, "function", ["u"])
        source = f"The function of '{name}' (one value per agent, unless outputs= is given)"

        def output(u: Floats, z: Floats) -> None:
            store(z, function(u.copy()), source)

        super().__init__(
            name,
            inputs={"u": inputs},
            outputs={"z": np.ravel(inputs)[0] if outputs is None else outputs},
            output=like(function, output),
            sparsity={("z", "u"): sparsity},
        )

    def __call__(self, u: ArrayLike) -> Floats:
        return self.evaluate({"u": u})["z"]


class ODE(Block):
    """A dynamic plant: ``x' = derivative(t, x, u)`` and ``z = output(t, x)``.

    Parameters
    ----------
    derivative : callable
        Returns the derivative of the state. ``numba.njit`` functions run without Python.
    output : callable, optional
        ``output(t, x)``, or ``output(t, x, u)`` if the input feeds straight through. By default
        the output is the state.
    x0 : array_like
        The initial state.
    inputs : int or tuple of int
        The shape of ``u``; 0 for none.
    outputs : int, optional
        The number of measurements. Needed only if ``output`` takes ``u`` and does not return one
        per agent.
    breakpoints : array_like or callable, optional
        The times at which a function jumps, as for `dynsys.Block`.
    frequency : float, optional
        The fastest oscillation of the functions in time, in rad/s.
    sparsity : "diagonal" or mapping, optional
        As for `dynsys.Block`, over the names ``d_x``, ``z``, ``x`` and ``u``.
    name : str, optional
        The name in messages.

    Examples
    --------
    A tank with x' = u − x, of which the square is measured:

    >>> import dynsys, plants
    >>> tank = plants.ODE(lambda t, x, u: u - x, lambda t, x: x**2, x0=[0.0], inputs=1)
    >>> run = dynsys.simulate(tank, 20.0, inputs={"u": 3.0})
    >>> print(run["z"][-1].round(4))
    [9.]
    """

    def __init__(
        self,
        derivative: Callable[[float, Floats, Floats], ArrayLike],
        output: Callable[..., ArrayLike] | None = None,
        *,
        x0: ArrayLike,
        inputs: Size,
        outputs: Size | None = None,
        breakpoints: Breakpoints = (),
        frequency: float = 0.0,
        sparsity: Sparsity = None,
        name: str = "plant",
    ) -> None:
        _arguments(derivative, "derivative", ["t", "x", "u"])
        start = np.atleast_1d(as_floats(x0, "x0"))
        driven = bool(np.prod(inputs))
        rate_source = f"The derivative of '{name}', whose x0 has shape {start.shape},"
        output_source = f"The output function of '{name}'"
        measure: Any = output

        def forced(t: float, x: Floats, u: Floats, d_x: Floats) -> None:
            store(d_x, derivative(t, x.copy(), u.copy()), rate_source)

        def free(t: float, x: Floats, d_x: Floats) -> None:
            store(d_x, derivative(t, x.copy(), np.zeros(0)), rate_source)

        def direct(t: float, x: Floats, u: Floats, z: Floats) -> None:
            store(z, measure(t, x.copy(), u.copy()), output_source)

        def indirect(t: float, x: Floats, z: Floats) -> None:
            store(z, measure(t, x.copy()), output_source)

        observe: Callable[..., None]
        if output is None:
            observe, shape = _copy_state, start.shape
        elif _arguments(output, "output", ["t", "x"], ["t", "x", "u"] if driven else []) == 3:
            observe, shape = like(output, direct), np.ravel(inputs)[0]
        else:
            observe, shape = like(output, indirect), np.shape(output(0.0, start.copy()))
        super().__init__(
            name,
            states={"x": start},
            inputs={"u": inputs} if driven else {},
            outputs={"z": shape if outputs is None or output is None else outputs},
            output=observe,
            derivative=like(derivative, forced if driven else free),
            breakpoints=breakpoints_for(breakpoints, derivative, output),
            frequency=frequency,
            sparsity=sparsity,
        )


def _arguments(function: Callable[..., object], role: str, *forms: list[str]) -> int:
    """The length of the first form of call that the function accepts."""
    wanted = " or ".join(f"{role}({', '.join(form)})" for form in forms if form)
    if not callable(function):
        raise InputError(f"Expected a function {wanted}, got {function!r:.80}.")
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except ValueError:  # a built-in that does not tell
        return len(forms[0])
    for form in filter(None, forms):
        try:
            bound = signature.bind(*form)
        except TypeError:
            continue
        # output(x, u) has the length of output(t, x), but would be fed the wrong values.
        if bound.arguments.get("u", "u") == "u":
            return len(form)
    raise InputError(f"The function takes {signature}, but it is called as {wanted}.")


@kernel
def _copy_state(x: Floats, z: Floats) -> None:
    copy_into(z, x)
