"""Linear systems as compiled blocks, in continuous or discrete time."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from dynsys.arguments import ControlSystem, Floats, Ints, Shape, SparseMatrix, shaped
from dynsys.blocks.block import Block
from dynsys.errors import InputError
from dynsys.jit.arrays import copy_into, fill
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel

Matrices = tuple[Floats, Floats, Floats, Floats]
_Csr = tuple[Ints, Ints, Floats]


def require_kind(system: ControlSystem, kinds: ControlSystem) -> None:
    """Refuse anything but these classes of python-control."""
    if not isinstance(system, kinds):
        raise InputError(
            "Expected a python-control StateSpace, TransferFunction or, as a plant, "
            f"NonlinearIOSystem; got {type(system).__name__}."
        )


def period_of(system: ControlSystem) -> float | None:
    """The sample period of a python-control system; None in continuous time."""
    if system.dt is True:
        raise InputError(
            f"'{system.name}' is a discrete-time system without a sample period (dt = True). "
            "Create it with dt= in seconds."
        )
    return system.dt or None


def realize(system: ControlSystem) -> Matrices:
    """The matrices A, B, C, D of a proper linear system."""
    import control

    require_kind(system, (control.StateSpace, control.TransferFunction))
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
    period = period_of(system)
    rest = _rest(a - np.eye(len(a)) if period else a, b) if at_rest else None
    copies = size // len(d)
    return linear_block(name, (a, b, c, d), copies=copies, shape=shape, rest=rest, period=period)


def _rest(a: Floats, b: Floats) -> Floats | None:
    """−A⁻¹B, unless A is singular. Balancing keeps a fast filter from seeming so."""
    if not a.size:
        return None
    balanced, (scale, _) = linalg.matrix_balance(a, permute=False, separate=True)
    if np.linalg.matrix_rank(balanced) < len(a):
        return None
    return np.asarray(-scale[:, None] * np.linalg.solve(balanced, b / scale[:, None]))


def _state_scales(a: Floats, b: Floats, rates: Floats) -> Floats:
    """Below 1 for the states that a unit input hardly moves, as in a fast transfer function."""
    sizes, rates = np.zeros(len(a)), rates[rates > 0]
    for rate in np.geomspace(rates.min(), rates.max(), 3) if rates.size else ():
        with contextlib.suppress(np.linalg.LinAlgError):
            response = np.linalg.solve(rate * (0.6 + 0.8j) * np.eye(len(a)) - a, b)
            sizes = np.maximum(sizes, np.abs(response).max(axis=1, initial=0.0))
    return np.where(sizes > 0, np.minimum(1e3 * sizes, 1.0), 1.0)


def linear_block(
    name: str,
    matrices: Matrices,
    *,
    x0: ArrayLike = 0.0,
    copies: int = 1,
    shape: Shape | None = None,
    rest: Floats | None = None,
    period: float | None = None,
) -> Block:
    """``x' = A x + B u``, ``z = C x + D u``, starting from ``x0`` or from ``rest @ u``.

    With a period, the first equation gives the next state.
    """
    given = dict(zip("abcd", matrices, strict=True)) | ({} if rest is None else {"rest": rest})
    full = {key: sparse.kron(sparse.eye_array(copies), m, format="csr") for key, m in given.items()}
    for matrix in full.values():
        matrix.eliminate_zeros()
    (outputs, inputs), order = full["d"].shape, full["a"].shape[0]
    common: dict[str, Any] = {
        "inputs": {"u": shape or inputs},
        "outputs": {"z": shape or outputs},
        "parameters": {key: _csr(m) for key, m in full.items()},
        "period": period,
        "sparsity": {
            pair: full[key]
            for key, pair in zip("abcd", _PAIRS, strict=True)
        },
    }  # fmt: skip
    if not order:
        return Block(name, output=_static, **common)
    if period:
        common["update"] = _update
    else:
        rates = np.abs(np.linalg.eigvals(matrices[0]))
        scales = np.tile(_state_scales(*matrices[:2], rates), copies)
        common.update(derivative=_derivative, rate=rates.max(), scales={"x": scales})
    return Block(
        name,
        states={"x": shaped(x0, (order,), "x0")},
        output=_direct if full["d"].nnz else _indirect,
        initial=() if rest is None else _at_rest,
        **common,
    )


def selection(name: str, matrix: SparseMatrix, shape: Shape, *, added: bool) -> Block:
    """``z = matrix @ u`` for an input of any shape, plus the input ``before`` if ``added``."""
    rows = matrix.shape[0]
    return Block(
        name,
        inputs={"u": shape} | ({"before": (rows,)} if added else {}),
        outputs={"z": rows},
        parameters={"d": _csr(matrix)},
        output=_added if added else _static,
        sparsity={("z", "u"): matrix, ("z", "before"): "diagonal"},
    )


def _csr(matrix: SparseMatrix) -> _Csr:
    return *csr_indices(matrix), matrix.data.astype(float)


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
def _update(a: _Csr, b: _Csr, x: Floats, u: Floats, next_x: Floats) -> None:
    _product(a, x, next_x, False)
    _product(b, u, next_x, True)


@kernel
def _added(d: _Csr, u: Floats, before: Floats, z: Floats) -> None:
    copy_into(z, before)
    _product(d, u, z, True)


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
