"""python-control systems as blocks. The linear ones are compiled."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from dynsys.arguments import ControlSystem, Floats, Ints, Shape, shaped
from dynsys.blocks.block import Block
from dynsys.blocks.returned import store
from dynsys.errors import InputError
from dynsys.jit.arrays import fill
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel

Matrices = tuple[Floats, Floats, Floats, Floats]
_Csr = tuple[Ints, Ints, Floats]


def from_control(
    system: ControlSystem, *, x0: ArrayLike = 0.0, feedthrough: bool | None = None
) -> Block:
    """A block with input ``u``, state ``x`` and output ``z``."""
    import control

    if isinstance(system, control.LTI):
        return linear_block(system.name, realize(system), x0=x0)
    _require_continuous(system, control.NonlinearIOSystem)
    if None in (system.ninputs, system.noutputs, system.nstates):
        raise InputError(f"Give inputs=, outputs= and states= when you create '{system.name}'.")
    label, unused = f"A function of '{system.name}'", np.full(system.ninputs, np.nan)

    def derivative(t: float, x: Floats, u: Floats, d_x: Floats) -> None:
        store(d_x, system.dynamics(t, x.copy(), u.copy()), label)

    def direct(t: float, x: Floats, u: Floats, z: Floats) -> None:
        store(z, system.output(t, x.copy(), u.copy()), label)

    def indirect(t: float, x: Floats, z: Floats) -> None:
        direct(t, x, unused, z)  # an output that does read u shows up as NaN

    def static(t: float, u: Floats, z: Floats) -> None:
        direct(t, np.zeros(0), u, z)

    signals: dict[str, Any] = {"inputs": {"u": system.ninputs}, "outputs": {"z": system.noutputs}}
    if not system.nstates:
        return Block(system.name, output=static, **signals)
    if feedthrough is None:
        feedthrough = system.outfcn is not None
    return Block(
        system.name,
        states={"x": shaped(x0, (system.nstates,), "x0")},
        output=direct if feedthrough else indirect,
        derivative=derivative,
        **signals,
    )


def _require_continuous(system: ControlSystem, kinds: ControlSystem) -> None:
    if not isinstance(system, kinds):
        raise InputError(
            "Expected a python-control StateSpace, TransferFunction or, as a plant, "
            f"NonlinearIOSystem; got {type(system).__name__}."
        )
    if system.isdtime(strict=True):
        raise InputError(
            f"'{system.name}' is a discrete-time system (dt = {system.dt}), and a block is an ODE. "
            "Give its continuous-time model."
        )


def realize(system: ControlSystem) -> Matrices:
    """The matrices A, B, C, D of a continuous, proper linear system."""
    import control

    _require_continuous(system, (control.StateSpace, control.TransferFunction))
    if isinstance(system, control.StateSpace):
        return tuple(np.array(m, dtype=float) for m in (system.A, system.B, system.C, system.D))  # type: ignore[return-value]
    # Entry by entry, since python-control needs Slycot to realize a matrix of transfer functions.
    rows, columns = np.indices((system.noutputs, system.ninputs)).reshape(2, -1)
    entries = []
    for i, j in zip(rows, columns, strict=True):
        numerator, denominator = system.num[i][j], system.den[i][j]
        if len(numerator) > len(denominator):
            raise InputError(
                f"'{system.name}' is improper: a numerator has degree {len(numerator) - 1} over a "
                f"denominator of degree {len(denominator) - 1}. Add fast poles to make it proper."
            )
        entries.append(realize(control.ss(control.tf(numerator, denominator))))
    a, b, c, d = (linalg.block_diag(*matrices) for matrices in zip(*entries, strict=True))
    spread, gather = np.eye(system.ninputs)[columns], np.eye(system.noutputs)[rows].T
    return a, b @ spread, gather @ c, gather @ d @ spread


def for_each(name: str, system: ControlSystem, shape: Shape, *, at_rest: bool) -> Block:
    """A copy of a one-input, one-output linear system on every entry of a signal.

    With ``at_rest`` it starts in equilibrium with its first input, if it has one.
    """
    a, b, c, d = realize(system)
    size = int(np.prod(shape))
    if d.shape not in ((1, 1), (size, size)):
        raise InputError(
            f"The {name} has {d.shape[1]} inputs and {d.shape[0]} outputs; it needs one of each, "
            f"to be copied for every agent, or {size} of each."
        )
    resting = at_rest and a.size > 0 and np.linalg.matrix_rank(a) == len(a)
    rest = -np.linalg.solve(a, b) if resting else None
    return linear_block(name, (a, b, c, d), copies=size // len(d), shape=shape, rest=rest)


def linear_block(
    name: str,
    matrices: Matrices,
    *,
    x0: ArrayLike = 0.0,
    copies: int = 1,
    shape: Shape | None = None,
    rest: Floats | None = None,
) -> Block:
    """``x' = A x + B u``, ``z = C x + D u``, starting from ``x0`` or from ``rest @ u``."""
    given = dict(zip("abcd", matrices, strict=True)) | ({} if rest is None else {"rest": rest})
    full = {key: sparse.kron(sparse.eye_array(copies), m, format="csr") for key, m in given.items()}
    for matrix in full.values():
        matrix.eliminate_zeros()
    (outputs, inputs), order = full["d"].shape, full["a"].shape[0]
    common: dict[str, Any] = {
        "inputs": {"u": shape or inputs},
        "outputs": {"z": shape or outputs},
        "parameters": {key: (*csr_indices(m), m.data.astype(float)) for key, m in full.items()},
        "sparsity": {
            pair: full[key]
            for key, pair in zip("abcd", _PAIRS, strict=True)
        },
    }  # fmt: skip
    if not order:
        return Block(name, output=_static, **common)
    return Block(
        name,
        states={"x": shaped(x0, (order,), "x0")},
        output=_direct if full["d"].nnz else _indirect,
        derivative=_derivative,
        initial=() if rest is None else _at_rest,
        rate=np.abs(np.linalg.eigvals(matrices[0])).max(),
        **common,
    )


_PAIRS = (("d_x", "x"), ("d_x", "u"), ("z", "x"), ("z", "u"))


@kernel
def _product(matrix: _Csr, x: Floats, out: Floats, add: bool) -> None:
    if not add:
        fill(out, 0.0)
    add_product(matrix[0], matrix[1], matrix[2], 1.0, x.ravel(), out.ravel())


@kernel
def _derivative(a: _Csr, b: _Csr, x: Floats, u: Floats, d_x: Floats) -> None:
    _product(a, x, d_x, True)
    _product(b, u, d_x, True)


@kernel
def _indirect(c: _Csr, x: Floats, z: Floats) -> None:
    _product(c, x, z, False)


@kernel
def _direct(c: _Csr, d: _Csr, x: Floats, u: Floats, z: Floats) -> None:
    _product(c, x, z, False)
    _product(d, u, z, True)


@kernel
def _static(d: _Csr, u: Floats, z: Floats) -> None:
    _product(d, u, z, False)


@kernel
def _at_rest(rest: _Csr, u: Floats, x: Floats) -> None:
    _product(rest, u, x, False)
