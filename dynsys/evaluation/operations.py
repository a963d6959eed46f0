"""The calls that a system is made of, and which entries each result depends on."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import MatrixLike, Shape, SparseMatrix
from dynsys.errors import InputError
from dynsys.evaluation.capacity import require_fit
from dynsys.evaluation.linear import LinearTerm
from dynsys.evaluation.spec import Bound, Delay, Equation, Part, Role, StiffPart

#: Beside a block's functions: add or solve for a linear term; look up the entries of a delayed
#: signal that are late, or copy those that are not; set a signal to zero. An inferred stiff part
#: has its "forcing" computed before its "solve", and its "derivative" gives the rest. A bounded
#: state is clipped before a pass, and its derivative projected after it.
Kind = Role | Literal["linear", "solve", "forcing", "look up", "copy", "clear", "clip", "project"]


class Operation(NamedTuple):
    """One call, with what it reads and writes under the system's names.

    A derivative or a linear term is said to write its state. A look-up reads only the past.
    """

    role: Kind
    part: Part
    action: Equation | LinearTerm | StiffPart | Delay | Bound | None
    reads: tuple[str, ...]
    writes: tuple[str, ...]


def operations_of(part: Part) -> Iterator[Operation]:
    """All the calls of a block."""
    block, names = part
    for equation in block.equations:
        prefix = len("d_") if equation.role == "derivative" else 0
        reads = tuple(names[key] for key in equation.reads)
        writes = tuple(names[key[prefix:]] for key in equation.writes)
        yield Operation(equation.role, part, equation, reads, writes)
    for term in block.linear:
        reads = tuple(names[key] for key in (term.offset, term.entries, term.source) if key)
        yield Operation("linear", part, term, reads, (names[term.state],))
    for key, delay in block.delayed.items():
        if delay.seconds.any():
            yield Operation("look up", part, delay, (), (names[key],))
        if not delay.seconds.all():
            yield Operation("copy", part, delay, (names[delay.source],), (names[key],))


def delay_of(operation: Operation) -> Delay:
    """What a look-up or a copy reads."""
    assert isinstance(operation.action, Delay)
    return operation.action


def source_of(operation: Operation) -> str:
    """The system's name for the signal that a look-up reads late."""
    return operation.part.names[delay_of(operation).source]


def dependencies(operation: Operation) -> list[tuple[str, str]]:
    """Each result of an operation, with each present value that it reads."""
    sources = operation.reads
    if isinstance(term := operation.action, LinearTerm):
        own = (term.source or term.state, term.offset)
        sources = tuple(operation.part.names[key] for key in own if key)
    return [(target, source) for target in operation.writes for source in sources]


def pattern(operation: Operation, target: str, source: str) -> SparseMatrix:
    """Which flat entries of a result depend on which flat entries of what it reads."""
    block, action = operation.part.block, operation.action
    if isinstance(action, LinearTerm):
        width = math.prod(block.shapes[action.state][1:])
        return sparse.kron(abs(action.matrix), sparse.eye_array(width), format="csr")
    if isinstance(action, Delay):
        rows = np.flatnonzero(action.seconds == 0)
        shape = (action.entries.size, math.prod(block.shapes[action.source]))
        return sparse.csr_array((np.ones(rows.size), (rows, action.entries[rows])), shape)
    assert isinstance(action, Equation)
    result = action.writes[operation.writes.index(target)]
    own = action.reads[operation.reads.index(source)]
    declared = block.sparsity
    given = declared.get((result, own)) if isinstance(declared, Mapping) else declared
    rows_shape = block.shapes[result.removeprefix("d_") if action.role == "derivative" else result]
    label = f"({result}, {own}) in block '{block.name}'"
    return _expanded(given, rows_shape, block.shapes[own], label)


def _expanded(given: MatrixLike, rows: Shape, columns: Shape, label: str) -> SparseMatrix:
    full = (math.prod(rows), math.prod(columns))
    if given is None or (isinstance(given, str) and rows[0] != columns[0]):
        require_fit(math.prod(full))
        return sparse.csr_array(np.ones(full))
    matrix = sparse.eye_array(rows[0]) if isinstance(given, str) else abs(sparse.csr_array(given))
    if matrix.shape == full:
        return matrix.tocsr()
    if matrix.shape != (rows[0], columns[0]):
        raise InputError(f"The sparsity of {label} has shape {matrix.shape}; {full} is needed.")
    of_one_agent = (full[0] // rows[0], full[1] // columns[0])
    require_fit(matrix.nnz * math.prod(of_one_agent))
    return sparse.kron(matrix, np.ones(of_one_agent), format="csr")
