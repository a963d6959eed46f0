"""A record of the calls that a rule asks for, and its translation into a program."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from discrete.engine import arithmetic
from discrete.engine.driver import Program, Stretch
from discrete.engine.layout import Layout, Space
from dynsys.arguments import Floats
from dynsys.jit.calls import Call


class Buffer:
    """Where a value lives: a row for each member of a space. Memory is taken when first needed."""

    def __init__(self, space: Space, columns: int) -> None:
        self.space, self.columns = space, columns
        self.home: Buffer | None = None
        self._array: Floats | None = None

    @property
    def root(self) -> "Buffer":
        """The buffer whose memory this one uses."""
        return self.home or self

    @property
    def array(self) -> Floats:
        """The rows of this process, then copies of its neighbours' in others."""
        root = self.root
        if root._array is None:
            size = (self.space.size + self.space.ghosts) * self.columns
            # On a cache line's boundary no row of 2, 4 or 8 numbers straddles two lines.
            spare = np.zeros(size + 8)
            start = -spare.ctypes.data % 64 // 8
            root._array = spare[start : start + size].reshape(-1, self.columns)
        return root._array

    @property
    def own(self) -> Floats:
        """The rows of this process."""
        return self.array[: self.space.size]


class Flat(NamedTuple):
    """A buffer of one column, passed as a vector."""

    buffer: Buffer


@dataclass
class Step:
    """A call, with what the scheduler must know of it."""

    function: Callable[..., object]
    arguments: tuple[Any, ...]
    out: Buffer | None = None
    #: A buffer that it reads at other agents too.
    far: Buffer | None = None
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
    """The steps of one program, in order. Each temporary buffer is written once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.steps: list[Step] = []
        self._fetched: set[Buffer] = set()

    def add(self, function: Callable[..., object], *arguments: Any, **facts: Any) -> None:
        """Append a step, after one that fetches what it needs from other processes."""
        step = Step(function, arguments, **facts)
        if step.far is not None and step.far.space.fetch and step.far not in self._fetched:
            self._fetched.add(step.far)
            self.steps.append(Step(step.far.space.fetch, (step.far,), ranged=False))
        self.steps.append(step)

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
        writers = {step.out: at for at, step in enumerate(self.steps)}
        last_use = {buffer: at for at, step in enumerate(self.steps) for buffer in step.buffers()}
        for state, new in changed.items():
            at = writers.get(new, -2)
            free = last_use.get(state, -1) < at or (
                last_use.get(state) == at and self.steps[at].in_place
            )
            if free and new.home is None:
                new.home = state
            else:
                self.copy(new, state)

    def program(self) -> Program:
        """Bind the steps to memory, and group them into stretches."""
        stretches: list[Stretch] = []
        written: set[Buffer] = set()
        seen_afar: set[Buffer] = set()
        for step in self.steps:
            split = step.ranged and bool(is_jitted(step.function))
            out, far = step.out and step.out.root, step.far and step.far.root
            joins = split and stretches and stretches[-1].split
            if not joins or far in written or out in seen_afar:
                stretches.append(Stretch([], split))
                written, seen_afar = set(), set()
            stretches[-1].calls.append(
                Call(step.function, _bound(step.arguments), ranged=step.ranged)
            )
            written.update([out] if out else [])
            seen_afar.update([far] if far else [])
        return Program(stretches)


def _bound(arguments: Sequence[Any]) -> tuple[Any, ...]:
    def bind(item: Any) -> Any:
        if isinstance(item, Buffer):
            return item.array
        if isinstance(item, Flat):
            return item.buffer.array.ravel()
        return _bound(item) if type(item) is tuple else item

    return tuple(map(bind, arguments))
