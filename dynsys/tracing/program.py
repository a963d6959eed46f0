"""From the nodes of a graph to a tape, and from a tape to a call in a run."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.evaluation.spec import Binding, Program
from dynsys.jit.arrays import LINE, aligned
from dynsys.jit.calls import Call, Cell
from dynsys.tracing.graph import TIME, Graph, Node, Span
from dynsys.tracing.tape import FAILED_CALL, Op, play

#: The scratch array that the tapes of one block share.
WORK = "_work"
_OUT, _A = 2, 3  # columns of a tape


def work_size(graph: Graph) -> int:
    """The length of `WORK`, with room to start on a cache line."""
    return graph.size + LINE


class Tape(Program):
    """Computes some results of a graph, and stores them under their names.

    The nodes that are ``done`` are left out: other tapes of the block have just computed them.
    What is ``kept`` is computed too, and stays in its slots.
    """

    def __init__(
        self,
        graph: Graph,
        results: Mapping[str, Span],
        *,
        done: Collection[int] = (),
        kept: Iterable[Span] = (),
    ) -> None:
        self.graph, self.results = graph, dict(results)
        wanted = [*results.values(), *kept]
        self.nodes = [k for k in graph.needed_for(wanted) if k not in done]
        reads = {name for span in wanted for name in graph.nodes[span.node].sources}
        self.arguments = (*sorted(reads), *results)

    @cached_property
    def _lowered(self) -> "_Rows":
        rows = _Rows()
        for k in self.nodes:
            rows.add(self.graph.nodes[k])
        for name, span in self.results.items():
            rows.store(name, span)
        return rows

    def bind(self, binding: Binding) -> "Playing":
        """The call that plays it. Without a `WORK` array in the binding, it has its own."""
        spare = binding.scratch.get(WORK)
        if spare is None:
            spare = np.zeros(work_size(self.graph))
        return self._lowered.bind(binding, aligned(spare, self.graph.size))


class _Rows:
    """A tape that is yet to learn where the block's values lie."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, ...]] = []
        self._indices: list[Ints] = [np.zeros(0, np.int64)]
        self._index_count = 0
        #: The row, the column and the name of each place in the run's memory.
        self._places: list[tuple[int, int, str]] = []
        self._constants: list[Node] = []
        self._calls: list[Node] = []

    def add(self, node: Node) -> None:
        op, (_, out, size) = node.op, node.result
        operands = [span.start for span in node.operands]
        if op is Op.CONSTANT:
            self._constants.append(node)
            return
        if op is Op.LOAD:
            self._places.append((len(self._rows), _A, *node.sources))  # type: ignore[arg-type]
        elif op is Op.GATHER:
            operands = [self._listed(node.slots)]
        elif op is Op.SPARSE_PRODUCT:
            operands += [self._listed(node.pointers), self._listed(node.slots)]
        elif op is Op.DENSE_PRODUCT:
            operands.append(
                self._listed(np.array([node.width, node.operands[1].size // node.width]))
            )
        elif Op.SUM <= op <= Op.CUMSUM:
            operands.append(node.width)
        elif op in (Op.INTERP, Op.TAKE):
            table = node.operands[1].size
            operands.append(table // 2 if op is Op.INTERP else table)
        elif op is Op.CALL:
            operands = [len(self._calls)]
            self._calls.append(node)
        # A step reads all three operands, so those that it ignores must be valid slots too.
        unused = operands[:1] or [0]
        self._rows.append((op, size, out, *(operands + unused * 3)[:3]))

    def store(self, name: str, span: Span) -> None:
        self._places.append((len(self._rows), _OUT, name))
        self._rows.append((Op.STORE, span.size, 0, span.start, 0, 0))

    def _listed(self, indices: Ints) -> int:
        self._indices.append(indices)
        self._index_count += indices.size
        return self._index_count - indices.size

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints]:
        tape = np.array(self._rows, np.uint64).reshape(-1, 6)
        return tape, np.concatenate(self._indices).astype(np.uint32)

    def bind(self, binding: Binding, work: Floats) -> "Playing":
        tape, indices = self._arrays
        tape = tape.copy()
        for row, column, name in self._places:
            tape[row, column] = binding.offsets[name]
        for node in self._constants:
            work[node.result.where] = node.values
        calls = [_call_of(node, work) for node in self._calls]
        return Playing(binding, tape, indices, calls, work)


def _call_of(node: Node, work: Floats) -> Call:
    callee = node.callee
    assert callee is not None
    spans, data = [*node.operands, node.result], callee.data
    if callee.times is not None:
        data = (work[spans.pop(-2).where], *data)
    arrays = [
        work[span.where].reshape(shape) for span, shape in zip(spans, callee.shapes, strict=True)
    ]
    return Call(callee.function, (data, *arrays, 0, callee.rows))


class Playing(Call):
    """A tape in one run."""

    def __init__(
        self, binding: Binding, tape: Ints, indices: Ints, calls: list[Call], work: Floats
    ) -> None:
        self.work, self._calls = work, calls
        table = np.array([call.row for call in calls], np.int64).reshape(-1, 2)
        super().__init__(play, (binding.clock, tape, indices, table, binding.memory, work))

    def error(self, stop: int = 0) -> BaseException:
        """That of the call which raised."""
        return self._calls[int(self.work[FAILED_CALL])].error()


def values_at(graph: Graph, wanted: Iterable[Span], sources: Mapping[str, Floats]) -> Floats:
    """The value of each slot that the wanted ones need, for these values of the sources."""
    starts = np.cumsum([0, *(array.size for array in sources.values())]).tolist()
    memory = np.concatenate([np.zeros(0), *(array.ravel() for array in sources.values())])
    clock, offsets = Cell(float(sources.get(TIME, 0.0))), dict(zip(sources, starts, strict=False))
    playing = Tape(graph, {}, kept=wanted).bind(Binding(clock, memory, offsets, {}))
    playing.run()
    return playing.work
