"""A loop with its delays taken out, and its linear model, in which they are exact."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, Mask, Phasors, SparseMatrix
from dynsys.evaluation import bounds
from dynsys.evaluation.clock import move_clock
from dynsys.evaluation.history import copy_entries
from dynsys.evaluation.jacobian import SparseJacobian, pattern_of
from dynsys.evaluation.operations import Operation, delay_of, source_of
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import Workspace, run_pass
from dynsys.jit.calls import Call

_NONE = np.zeros(0, np.int64)


class DelayModel(NamedTuple):
    """x' = A x + B w and s = C x + D w, where w_k(t) is entry ``reads[k]`` of s at t − τ_k."""

    a: SparseMatrix
    b: SparseMatrix
    c: SparseMatrix
    d: SparseMatrix
    reads: Ints
    seconds: Floats

    def gather(self, factors: Floats | Phasors) -> SparseMatrix:
        """The matrix from s to w, with a factor for each delay."""
        entries = np.arange(self.reads.size), self.reads
        return sparse.csr_array((factors, entries), (self.reads.size, self.c.shape[0]))

    def characteristic(self, rate: complex, factors: Phasors | None = None) -> SparseMatrix:
        """Δ(λ), which is singular at the exponents. The factors are exp(−λτ) unless given."""
        gather = self.gather(np.exp(-rate * self.seconds) if factors is None else factors)
        states, sources = (sparse.eye_array(matrix.shape[0]) for matrix in (self.a, self.c))
        rows = [[rate * states - self.a, -self.b @ gather], [-self.c, sources - self.d @ gather]]
        return sparse.block_array(rows, format="csc")


class Linear(NamedTuple):
    """The model of a loop, and how what is injected at its cut enters it and comes back."""

    model: DelayModel
    #: The entries of the state that are held at a bound. Their rows and columns are zero.
    is_held: Mask
    #: From what is injected to the rates and the sources.
    entering: SparseMatrix
    #: From the states, the late values and what is injected, to the signal before the cut.
    returning: tuple[SparseMatrix, SparseMatrix, SparseMatrix]


class OpenedLoop:
    """The rates and the signals that are read late, from the state and the late values.

    ``cut`` has the places of some entries of a state or signal. All that reads them gets injected
    values instead, except that a block still sees its own state. ``inputs`` and ``outputs`` are
    places for a loop that is open anyway.
    """

    def __init__(
        self, plan: Plan, t: float, cut: Ints = _NONE, inputs: Ints = _NONE, outputs: Ints = _NONE
    ) -> None:
        self.plan, self.space, self._t = plan, Workspace(plan), t
        look_ups = [op for operations in plan.look_ups.values() for op in operations]
        late = [(op, np.flatnonzero(delay_of(op).seconds)) for op in look_ups]
        targets = [plan.slices[op.writes[0]].start + rows for op, rows in late]
        read = [plan.slices[source_of(op)].start + delay_of(op).entries[rows] for op, rows in late]
        #: The places of the entries that are read late, and which of those each late value is.
        self.sources, self.reads = np.unique(np.concatenate([_NONE, *read]), return_inverse=True)
        self.seconds = np.concatenate([np.zeros(0), *(delay_of(op).seconds[k] for op, k in late)])
        self._cut, self._inputs, self._outputs = cut, inputs, np.append(cut, outputs)
        self._late, self._injected, self._uncut = (
            np.zeros(size) for size in (self.reads.size, cut.size, cut.size)
        )
        #: The place of each late value.
        self.targets = np.concatenate([_NONE, *targets])
        self._bind()
        columns = np.concatenate([self.targets, cut, inputs])
        rows = np.append(self.sources, self._outputs)
        self._jacobian = SparseJacobian(pattern_of(plan, columns, rows))

    def is_read(self) -> bool:
        """Whether anything gets the injected values."""
        is_late = np.isin(self._cut, self.sources).any()
        return bool(is_late) or any(map(self._reads_cut, self.plan.order("evaluate")))

    def _reads_cut(self, operation: Operation) -> bool:
        block, names = operation.part
        own = [names[key] for key in block.initial_state] if operation.role != "copy" else []
        if operation.role in ("output", "copy"):
            own += operation.writes
        places = self.plan.places(key for key in operation.reads if key not in own)
        return bool(np.isin(self._cut, places).any())

    def _bind(self) -> None:
        """The calls of the derivative, with copies in place of the look-ups and around the cut."""
        memory, bound = self.space.memory, self.space.bound("evaluate")
        order = np.arange(self._cut.size)
        keep = Call(copy_entries, (memory, self._cut, order, self._uncut))
        inject = Call(copy_entries, (self._injected, order, self._cut, memory))
        restore = Call(copy_entries, (self._uncut, order, self._cut, memory))
        look_up = Call(copy_entries, (self._late, np.arange(self._late.size), self.targets, memory))
        self._calls, self._copied = (keep, inject, restore, look_up), bound.table.copy()
        rows, self._numbers = [], [0]
        for k, (operation, row) in enumerate(zip(bound.operations, bound.table, strict=True)):
            calls = [look_up.row if operation.role == "look up" else tuple(row)]
            if self._cut.size and self._reads_cut(operation):
                calls = [keep.row, inject.row, *calls, restore.row]
            rows += calls
            self._numbers += [k + 1] * len(calls)
        self._table = np.array(rows, np.int64).reshape(-1, 2)

    def __call__(self, point: Floats) -> Floats:
        """From [states, late values, injected, inputs] to [rates, sources, uncut, outputs]."""
        space, size = self.space, self.plan.size
        late_end = size + self._late.size
        cut_end = late_end + self._cut.size
        space.memory[:size], space.memory[self._inputs] = point[:size], point[cut_end:]
        self._late[:], self._injected[:] = point[size:late_end], point[late_end:cut_end]
        move_clock(space.clock, self._t)
        status = run_pass(self._table, space.memory, space.rates)
        if status:
            error = space.failure("evaluate", self._numbers[status] if status > 0 else status)
            space.memory[:] = 0.0
            raise error
        if not np.array_equal(space.calls("evaluate"), self._copied):
            self._bind()  # a user's jitted function has had its first, checked call
        outputs = space.memory[self._outputs]
        space.memory[self._cut] = self._injected
        return np.concatenate([space.rates, space.memory[self.sources], outputs])

    def linearized(self, point: Floats) -> Linear:
        """The linear model about a point."""
        size, is_held = self.plan.size, np.zeros(self.plan.size, bool)
        with self.space.linearizing(lambda: self(point)):
            matrix = self._jacobian.converged(lambda t, at: self(at), self._t, point).tocsr()
            if self.plan.bounds:
                is_held[self.space.limits.places] = self.space.limits.holds != bounds.FREE
        matrix.eliminate_zeros()
        late_end, sources_end = size + self._late.size, size + self.sources.size
        rates, sources, returned = matrix[:size], matrix[size:sources_end], matrix[sources_end:]
        model = DelayModel(
            rates[:, :size],
            rates[:, size:late_end],
            sources[:, :size],
            sources[:, size:late_end],
            self.reads,
            self.seconds,
        )
        returning = returned[:, :size], returned[:, size:late_end], returned[:, late_end:]
        return Linear(model, is_held, matrix[:sources_end, late_end:], returning)
