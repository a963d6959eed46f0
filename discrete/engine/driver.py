"""Running lists of calls, iteration after iteration, without Python in between.

Consecutive calls that need no fresh values from neighbours are fused into a loop. It runs on one
block of agents after another, so that what a call writes is still in cache for the next.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np

from dynsys.arguments import Ints
from dynsys.jit.calls import Call, invoke
from dynsys.jit.kernels import kernel

#: The places in a run's clock: the iteration, the round of links, and the next row to record.
ITERATION, ROUND, ROW = range(3)


class FusedLoop(NamedTuple):
    """Calls that run together; ``split`` if they may take the agents in any blocks."""

    calls: list[Call]
    split: bool


class Program:
    """Loops as a table: a call's entry, its arguments, its loop's end, and ``split``."""

    def __init__(self, loops: Sequence[FusedLoop]) -> None:
        self.calls = [call for loop in loops for call in loop.calls]
        rows: list[tuple[int, ...]] = []
        for calls, split in loops:
            end = len(rows) + len(calls)
            rows += [(*call.row, end, split) for call in calls]
        self.table = np.array(rows, dtype=np.int64).reshape(-1, 4)

    def run(self, agents: int) -> None:
        """Run once."""
        self.check(run(self.table, agents, max(agents, 1), 1), agents)

    def check(self, failed: int, agents: int) -> None:
        """Raise what the call behind a status raised."""
        if failed:
            raise self.calls[failed - 1].error(agents)


@kernel(borrows=True)
def _blocks(table: Ints, first: Any, start: Any, stop: Any, block: int) -> int:
    while start < stop:
        end = start + block if start + block < stop else stop  # `min` is one more to compile
        for call in range(first, table[first, 2]):
            if invoke(table[call, 0], table[call, 1], start, end):
                return call + 1
        start = end
    return 0


@kernel(borrows=True)
def run(table: Ints, agents: int, block: int, threads: int) -> int:
    """Run a program; the result is zero, or one more than the call that failed."""
    first = zero = np.int64(0)  # a literal 0 would have `_blocks` compiled once more
    while first < len(table):
        failed = _blocks(table, first, zero, agents, block if table[first, 3] else agents)
        if failed:
            return failed
        first = table[first, 2]
    return 0


@kernel(parallel=True)
def _blocks_on_threads(table: Ints, first: int, agents: int, block: int, failed: Ints) -> None:
    threads = len(failed)
    for part in numba.prange(threads):
        k = np.int64(part)
        failed[k] = _blocks(table, first, k * agents // threads, (k + 1) * agents // threads, block)


def _run_on_threads(table: Ints, agents: int, block: int, threads: int) -> int:
    first, failed = 0, np.zeros(threads, np.int64)
    while first < len(table):
        if table[first, 3]:
            _blocks_on_threads(table, first, agents, block, failed)
        else:
            failed[0] = _blocks(table, first, 0, agents, agents)
        if status := max(failed.tolist()):
            return int(status)
        first = table[first, 2]
    return 0


def _iterating(run: Any) -> Any:
    def iterate(
        step: Ints, before: Ints, after: Ints, clock: Ints, marks: Ints, last: int, sizes: Any
    ) -> tuple[int, int]:
        agents, block, threads = sizes
        while clock[ITERATION] < last:
            recorded = marks[clock[ROW]] == clock[ITERATION] + 1
            failed = run(before, agents, block, threads) if recorded else 0
            if failed:
                return 1, failed
            failed = run(step, agents, block, threads)
            if failed:
                return 0, failed
            clock[ITERATION] += 1
            if recorded:
                failed = run(after, agents, block, threads)
                if failed:
                    return 2, failed
                clock[ROW] += 1
        return 0, 0

    return iterate


#: ``iterate(step, before, after, clock, marks, last, (agents, block, threads))`` runs up to
#: iteration ``last``, with the other two programs around each iteration that ends on a mark. It
#: returns which of the three failed, and `run`'s result.
iterate = kernel(borrows=True)(_iterating(run))
iterate_on_threads = _iterating(_run_on_threads)

# numba's thread pools survive neither a fork nor, all of them, two callers at once.
_pool = threading.Lock()
_owner: list[int] = []


@contextmanager
def reserve_threads(threads: int) -> Iterator[int]:
    """Give the number of threads that may be used now."""
    threads = min(threads, numba.config.NUMBA_NUM_THREADS)
    if threads == 1 or _owner not in ([], [os.getpid()]) or not _pool.acquire(blocking=False):
        yield 1
        return
    try:
        _owner[:] = [os.getpid()]
        yield threads
    finally:
        _pool.release()
