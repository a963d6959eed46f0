"""A record of the calls that a rule asks for, and its translation into a program."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from discrete.engine import arithmetic
from discrete.engine.driver import FusedLoop, Program
from discrete.engine.layout import Layout, Space
from dynsys.arguments import Floats
from dynsys.jit.arrays import aligned_zeros
from dynsys.jit.calls import Call


class Buffer:
    """Where a value lives: a row for each member of a space. Memory is taken when first needed."""

    def __init__(self, space: Space, columns: int) -> None:
        self.space, self.columns = space, columns
        self.alias: Buffer | None = None
        self._array: Floats | None = None

    @property
    def root(self) -> "Buffer":
        """The buffer whose memory this one uses."""
        return self.alias or self

    @property
    def array(self) -> Floats:
        """The rows of this process, then copies of its neighbours' in others."""
        if self.alias:
            return self.alias.array
        if self._array is None:
            self._array = aligned_zeros(self.space.size + self.space.ghosts, self.columns)
        return self._array

    @property
    def own(self) -> Floats:
        """The rows of this process."""
        return self.array[: self.space.size]


class Flat(NamedTuple):
    """A buffer of one column, passed as a vector."""

    buffer: Buffer


@dataclass
class TracedCall:
    """A call, with what the scheduler must know of it."""

    function: Callable[..., object]
    arguments: tuple[Any, ...]
    out: Buffer | None = None
    #: A buffer that it reads at other agents too.
    remote: Buffer | None = None
    #: Whether it takes a range of agents, and whether it may write over what it reads.
    ranged: bool = True
    in_place: bool = False

    def buffers(self) -> Iterator[Buffer]:
        """All that it reads or writes."""
        pending = list(self.arguments)
        while pending:
            item = pending.pop()
            if isinstance(item, tuple):
                pending += item
            elif isinstance(item, Buffer):
                yield item


class Trace:
    """The calls of one program, in order. Each temporary buffer is written once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.calls: list[TracedCall] = []
        #: The numbers that a rule has used, or checksums of them.
        self.numbers: list[float] = []
        self._fetched: set[Buffer] = set()

    def add(self, function: Callable[..., object], *arguments: Any, **flags: Any) -> None:
        """Append a call, after one that fetches what it needs from other processes."""
        call = TracedCall(function, arguments, **flags)
        if (remote := call.remote) and remote.space.fetch and remote not in self._fetched:
            self._fetched.add(remote)
            self.calls.append(TracedCall(remote.space.fetch, (remote,), ranged=False))
        self.calls.append(call)

    def copy(self, source: Buffer, out: Buffer | None = None) -> Buffer:
        """Append a copy."""
        out = out or Buffer(source.space, source.columns)
        function = arithmetic.combination(1, out.columns, False)
        self.add(
            function, out.space.offsets, np.ones((1, 1)), (source,), out, out=out, in_place=True
        )
        return out

    def assign(self, results: Mapping[Buffer, Buffer]) -> None:
        """Have each state end with its result: written there at once if safe, else copied."""
        changed = {state: new for state, new in results.items() if new is not state}
        for state, new in changed.items():
            if new in changed:  # the old value of another state
                changed[state] = self.copy(new)
        writers = {call.out: at for at, call in enumerate(self.calls)}
        last_use = {buffer: at for at, call in enumerate(self.calls) for buffer in call.buffers()}
        for state, new in changed.items():
            at = writers.get(new, -2)
            free = last_use.get(state, -1) < at or (
                last_use.get(state) == at and self.calls[at].in_place
            )
            if free and new.alias is None:
                new.alias = state
            else:
                self.copy(new, state)

    def program(self) -> Program:
        """Bind the calls to memory, and group them into loops."""
        loops: list[FusedLoop] = []
        written: set[Buffer] = set()
        read_remotely: set[Buffer] = set()
        for call in self.calls:
            split = call.ranged and bool(is_jitted(call.function))
            out, remote = call.out and call.out.root, call.remote and call.remote.root
            joins = split and loops and loops[-1].split
            if not joins or remote in written or out in read_remotely:
                loops.append(FusedLoop([], split))
                written, read_remotely = set(), set()
            loops[-1].calls.append(Call(call.function, _bound(call.arguments), ranged=call.ranged))
            written.update([out] if out else [])
            read_remotely.update([remote] if remote else [])
        return Program(loops)


def _bound(item: Any) -> Any:
    if isinstance(item, Buffer):
        return item.array
    if isinstance(item, Flat):
        return item.buffer.array.ravel()
    return tuple(map(_bound, item)) if type(item) is tuple else item
