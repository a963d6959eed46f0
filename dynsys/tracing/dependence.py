"""Which slots depend on which, and which are linear in which."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, Ints, Mask, SparseMatrix
from dynsys.evaluation.capacity import product_entries, require_fit
from dynsys.tracing.graph import Graph, Node, Span
from dynsys.tracing.program import values_at
from dynsys.tracing.tape import Op

#: A linear form may have this many entries for each edge of the graph, and so many in any case.
#: Beyond that it would cost more than it saves, as when each of many agents reads their mean.
_ENTRIES_PER_EDGE, _FREE_ENTRIES = 10, 100_000


class Edges(NamedTuple):
    """Slot ``targets[k]`` reads slot ``origins[k]``, with a slope that is NaN unless known."""

    targets: Ints
    origins: Ints
    slopes: Floats
    #: In a product, the slot that holds the slope; else zero.
    factors: Ints


class LinearForm(NamedTuple):
    """Some slots as ``fixed @ s + left @ (s[factors] * (right @ s))``, where s is all the slots.

    Its columns are sources, constants, and results of steps that are not linear. The factors
    depend on nothing but the links that are up.
    """

    fixed: SparseMatrix
    left: SparseMatrix
    factors: Ints
    right: SparseMatrix


class Dependence:
    """Of some results of a graph.

    ``links`` has the sources that give the strengths of switching links, with all of them up.
    Linear forms take those for coefficients; a pattern should be found without them.
    """

    def __init__(
        self, graph: Graph, results: Iterable[Span], links: Mapping[str, Floats] | None = None
    ) -> None:
        self._size = graph.size
        #: The value of each constant, and with all links up of each slot in ``_links``; else NaN.
        self._known = graph.constants(np.nan)
        #: Whether a slot changes with the links alone.
        self._links = np.zeros(graph.size, bool)
        if links:
            spans = [n.result for n in graph.nodes if n.sources and n.sources <= links.keys()]
            for span in spans:
                self._links[span.where] = True
            self._known[self._links] = values_at(graph, spans, links)[self._links]
        nodes = (graph.nodes[k] for k in graph.needed_for(results))
        found = [_plain(_NONE, _NONE, 0.0), *(e for node in nodes for e in self._edges_of(node))]
        edges = Edges(*map(np.concatenate, zip(*found, strict=True)))
        self._edges = _chosen(edges, (edges.slopes != 0) | self._links[edges.factors])

    def pattern(self, result: Span) -> SparseMatrix:
        """For each slot of a result, a one at each source's or constant's slot that it reads."""
        reached = _selection(result.slots, self._size)
        is_inner = np.diff(self._reads.indptr) > 0
        found = []
        while reached.nnz:
            found.append(_columns(reached, ~is_inner))
            inner = _columns(reached, is_inner)
            require_fit(product_entries(inner, self._reads))
            reached = inner @ self._reads
            reached.data[:] = 1.0
        return _summed(found).sign()

    def downstream(self, slots: Ints) -> Mask:
        """Whether each slot is one of these, or depends on one."""
        reached, read_by = np.zeros(self._size, bool), self._reads.T.tocsr()
        while slots.size:
            reached[slots] = True
            slots = np.unique(read_by[slots].indices)
            slots = slots[~reached[slots]]
        return reached

    def linear_form(self, slots: Ints) -> LinearForm:
        """The slots, in terms of what they are linear in."""
        edges = self._edges
        is_nonlinear = self._has(np.isnan(edges.slopes)) | self._links
        is_switching = self._has(self._links[edges.factors]) & ~is_nonlinear
        fixed = _chosen(edges, ~(is_nonlinear | is_switching)[edges.targets])
        slopes = sparse.csr_array((fixed.slopes, fixed[:2]), (self._size, self._size))
        whole = self._expanded(slots, slopes)
        is_used = np.bincount(whole.indices, minlength=self._size) > 0
        switching = _chosen(edges, (is_switching & is_used)[edges.targets])
        return LinearForm(
            _columns(whole, ~is_switching),
            whole @ _selection(switching.targets, self._size).T.tocsr(),
            switching.factors,
            self._expanded(switching.origins, slopes),
        )

    def typical(self, form: LinearForm) -> SparseMatrix:
        """The form as one matrix, with all links up."""
        return form.fixed + form.left @ sparse.diags_array(self._known[form.factors]) @ form.right

    @cached_property
    def _reads(self) -> SparseMatrix:
        ones = np.ones(self._edges.targets.size)
        return sparse.csr_array((ones, self._edges[:2]), (self._size, self._size))

    def _has(self, edges: Mask) -> Mask:
        """Whether each slot is the target of one of these edges."""
        return np.bincount(self._edges.targets[edges], minlength=self._size) > 0

    def _expanded(self, slots: Ints, slopes: SparseMatrix) -> SparseMatrix:
        """Put its own terms in place of each linear slot, until none is left."""
        widths = np.diff(slopes.indptr)
        is_inner, room = widths > 0, _ENTRIES_PER_EDGE * slopes.nnz + _FREE_ENTRIES
        reached = _selection(slots, self._size)
        found = [0 * reached]
        while reached.nnz:
            growth = np.bincount(reached.indices, minlength=self._size) * widths * is_inner
            if growth.sum() > room:
                is_inner &= growth < growth.max() / 2
                continue
            found.append(_columns(reached, ~is_inner))
            room = max(room - found[-1].nnz, 0)
            reached = _columns(reached, is_inner) @ slopes
        return _summed(found)

    def _edges_of(self, node: Node) -> Iterator[Edges]:
        op, out = node.op, node.result.slots
        operands = [span.slots for span in node.operands]
        if op is Op.GATHER:
            yield _plain(out, node.slots, 1.0)
        elif op in _SIGNS:
            yield from (_plain(out, *each) for each in zip(operands, _SIGNS[op], strict=True))
        elif op is Op.MULTIPLY:
            yield from self._of_products(out, *operands)
        elif op is Op.DIVIDE:
            divisors = np.where(self._links[operands[1]], np.nan, self._known[operands[1]])
            with np.errstate(divide="ignore"):
                yield _plain(out, operands[0], np.where(np.isinf(divisors), np.nan, 1 / divisors))
            yield _plain(out, operands[1], np.where(np.isnan(divisors), np.nan, 0.0))
        elif op is Op.SPARSE_PRODUCT:
            yield from self._of_products(
                out.repeat(np.diff(node.pointers)), operands[0], node.slots
            )
        elif op is Op.DENSE_PRODUCT:
            left, right = (
                operands[0].reshape(-1, node.width, 1),
                operands[1].reshape(node.width, -1),
            )
            yield from self._of_products(out.reshape(len(left), 1, -1), left, right)
        elif op is Op.CUMSUM:
            rows = out.reshape(-1, node.width)
            yield from (_plain(out, operands[0], 1.0), _plain(rows[:, 1:], rows[:, :-1], 1.0))
        elif Op.SUM <= op <= Op.MIN:
            yield _plain(out.repeat(node.width), operands[0], 1.0 if op is Op.SUM else np.nan)
        elif op in (Op.INTERP, Op.TAKE):
            places, table = operands
            yield _plain(out, places, np.nan)
            if (varying := table[self._varies(table)]).size:
                yield from _all_on_all(out[None], varying[None])
        elif node.callee:
            count = node.callee.rows
            for slots in operands[: len(node.callee.shapes) - 1]:
                yield from _all_on_all(out.reshape(count, -1), slots.reshape(count, -1))
        else:
            yield from (_plain(out, slots, np.nan) for slots in operands)

    def _varies(self, slots: Ints) -> Mask:
        return np.asarray(np.isnan(self._known[slots]) | self._links[slots])

    def _of_products(self, targets: Ints, left: Ints, right: Ints) -> Iterator[Edges]:
        """Each target sums products. The slope of one factor is the other, if that is known."""
        targets, left, right = (each.ravel() for each in np.broadcast_arrays(targets, left, right))
        is_right_known = ~self._varies(right) | np.isnan(self._known[left])
        origins = np.where(is_right_known, left, right)
        factors = np.where(is_right_known, right, left)
        yield Edges(targets, origins, self._known[factors], factors)
        is_unknown = np.isnan(self._known[factors])
        yield _plain(targets[is_unknown], factors[is_unknown], np.nan)


_NONE = np.zeros(0, np.int64)
_SIGNS = {Op.REPEAT: [1.0], Op.ADD: [1.0, 1.0], Op.SUBTRACT: [1.0, -1.0], Op.NEGATIVE: [-1.0]}


def _plain(targets: Ints, origins: Ints, slopes: Floats | float) -> Edges:
    rows, columns, values = (a.ravel() for a in np.broadcast_arrays(targets, origins, slopes))
    return Edges(rows, columns, values, np.zeros(rows.size, np.int64))


def _all_on_all(targets: Ints, origins: Ints) -> Iterator[Edges]:
    """Row by row. To keep the edges few, the other targets read the first, which reads all."""
    yield _plain(targets[:, :1], origins, np.nan)
    yield _plain(targets[:, 1:], targets[:, :1], np.nan)


def _chosen(edges: Edges, mask: Mask) -> Edges:
    return Edges._make(each[mask] for each in edges)


def _selection(slots: Ints, size: int) -> SparseMatrix:
    return sparse.csr_array(
        (np.ones(slots.size), slots, np.arange(slots.size + 1)), (slots.size, size)
    )


def _columns(matrix: SparseMatrix, kept: Mask) -> SparseMatrix:
    """The matrix with zeros in all other columns."""
    stays = kept[matrix.indices]
    pointers = np.append(0, np.cumsum(stays))[matrix.indptr]
    return sparse.csr_array((matrix.data[stays], matrix.indices[stays], pointers), matrix.shape)


def _summed(matrices: Collection[SparseMatrix]) -> SparseMatrix:
    parts = [matrix.tocoo() for matrix in matrices]
    data, rows, columns = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("data", "row", "col")
    )
    total = sparse.csr_array((data, (rows, columns)), parts[0].shape)
    total.eliminate_zeros()
    return total
