"""The tape of a derivative, which can tell its stiff linear part."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, Mask, SparseMatrix
from dynsys.evaluation.linear import LinearTerm
from dynsys.evaluation.spec import Binding, BoundStiffPart, StiffPart
from dynsys.tracing.dependence import Dependence, LinearForm
from dynsys.tracing.graph import TIME, Graph, Span
from dynsys.tracing.products import sparse_product
from dynsys.tracing.program import Tape
from dynsys.tracing.trace import Trace
from dynsys.tracing.traced import Traced, lift

_PREFIX = "d_"


class Derivative(Tape):
    """Its results are named ``d_<state>``. `Dependence` describes ``links``."""

    def __init__(
        self,
        graph: Graph,
        results: Mapping[str, Span],
        done: Collection[int],
        links: Mapping[str, Floats],
    ) -> None:
        super().__init__(graph, results, done=done)
        self.links = links
        self._cached_parts: dict[tuple[bytes, frozenset[str]], StiffPart] = {}

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence(self.graph, self.results.values(), self.links)

    @cached_property
    def _form(self) -> LinearForm:
        return self._dependence.linear_form(self.rate_slots)

    @cached_property
    def rate_slots(self) -> Ints:
        """The slots of the flat derivative."""
        return np.concatenate([span.slots for span in self.results.values()])

    @cached_property
    def _states(self) -> dict[str, Span]:
        loads = self.graph.loads()
        return {key: loads[key] for key in (name.removeprefix(_PREFIX) for name in self.results)}

    @cached_property
    def state_slots(self) -> Ints:
        """The slots of the flat state."""
        return np.concatenate([span.slots for span in self._states.values()])

    @cached_property
    def _decay(self) -> Floats:
        """The rate at which each entry of the flat state decays through its own linear term."""
        return np.asarray(-self._dependence.typical(self._form)[:, self.state_slots].diagonal())

    def stiff_states(self, slowest: float) -> tuple[str, ...]:
        """The states with entries that decay linearly, faster than this rate."""
        return tuple(self._rows(self.state_slots[self._decay > slowest]))

    def _rows(self, slots: Ints) -> dict[str, Ints]:
        rows = {
            key: np.flatnonzero(np.isin(span.slots, slots)) for key, span in self._states.items()
        }
        return {key: entries for key, entries in rows.items() if entries.size}

    def stiff_part(self, slowest: float, unknown: Collection[str]) -> StiffPart:
        """The part that is linear in those entries. Its forcing reads no ``unknown`` signal."""
        stiff = np.flatnonzero(self._decay > slowest)
        key = stiff.tobytes(), frozenset(unknown)
        if key not in self._cached_parts:
            self._cached_parts[key] = self._part(stiff, frozenset(unknown))
        return self._cached_parts[key]

    def _part(self, stiff: Ints, unknown: frozenset[str]) -> StiffPart:
        """All that the entries are linear in goes into the forcing, unless it needs them first.

        A large forcing that was left to the explicit stages would undo the gain from solving.
        """
        slots, form = self.state_slots[stiff], self._form
        form = form._replace(fixed=form.fixed[stiff], left=form.left[stiff])
        is_forcing = ~self._dependence.downstream(slots)
        for node in self.graph.nodes:
            if node.sources & unknown:
                is_forcing[node.result.where] = False
        is_rest = ~is_forcing
        is_rest[slots] = False
        pattern, fixed_entries, by_factor = _entries(form, slots)
        trace = Trace(Graph(self.graph.nodes))
        with trace.activated():
            entries = lift(fixed_entries + _times(by_factor, _in_slots(form.factors)))
            spans = [trace.span_of(each.entries) for each in (_terms(form, is_forcing), entries)]
            rates = _in_slots(self.rate_slots)
            rates[stiff] = _terms(form, is_rest)
            ends = np.cumsum([span.size for span in self.results.values()])
            rest = [trace.span_of(each) for each in np.split(rates.entries, ends[:-1])]
        tape = Tape(trace.graph, {}, kept=spans)
        typical = self._dependence.typical(form)[:, slots].tocsr()
        pattern.data = np.asarray(typical[pattern.nonzero()]).ravel()
        rows = self._rows(slots)
        return StiffPart(
            rows,
            LinearTerm(next(iter(rows)), pattern),
            switching=bool(by_factor.nnz),
            reads=tuple(name for name in tape.arguments if name != TIME and name not in rows),
            bind=partial(_bound, tape, spans[0], spans[1]),
            rest=Tape(trace.graph, dict(zip(self.results, rest, strict=True))),
        )


def _bound(tape: Tape, forcing: Span, entries: Span, binding: Binding) -> BoundStiffPart:
    playing = tape.bind(binding._replace(scratch={}))
    return BoundStiffPart(playing, playing.work[forcing.where], playing.work[entries.where])


def _in_slots(slots: Ints) -> Traced:
    return Traced(slots * 1j)


def _terms(form: LinearForm, columns: Mask) -> Traced:
    """The sum of the form's terms in some columns."""
    values = _in_slots(np.flatnonzero(columns))
    switched = _in_slots(form.factors) * _times(form.right[:, columns], values)
    return lift(_times(form.fixed[:, columns], values) + _times(form.left, switched))


def _times(matrix: SparseMatrix, x: Traced) -> Traced:
    return sparse_product(matrix, matrix.data, x)


def _entries(form: LinearForm, slots: Ints) -> tuple[SparseMatrix, Floats, SparseMatrix]:
    """The form's pattern in these columns, and its stored entries as ``fixed + M @ factors``."""
    size, fixed = slots.size, form.fixed[:, slots].tocoo()
    left = form.left.tocoo()
    right = form.right[:, slots][left.col].tocoo()  # a row for each stored entry of `left`
    rows = np.append(fixed.row, left.row[right.row]).astype(np.int64)
    keys, places = np.unique(rows * size + np.append(fixed.col, right.col), return_inverse=True)
    pattern = sparse.csr_array((np.ones(keys.size), np.divmod(keys, size)), (size, size))
    products = left.data[right.row] * right.data, (places[fixed.nnz :], left.col[right.row])
    return (
        pattern,
        np.bincount(places[: fixed.nnz], fixed.data, keys.size).astype(np.float64),
        sparse.csr_array(products, (keys.size, form.factors.size)),
    )
