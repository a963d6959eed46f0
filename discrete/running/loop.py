"""The loop around the compiled driver: stopping, the callback, progress and Ctrl-C."""

import time
from collections.abc import Callable

from discrete.engine import driver
from discrete.engine.driver import ITERATION
from discrete.running.machine import Machine
from discrete.running.recording import Recorder
from discrete.running.stopping import Judge
from dynsys.arguments import Floats, as_count
from dynsys.jit.sharing import free_cores
from dynsys.progress import Interrupt, Progress

Callback = Callable[[int, dict[str, Floats]], object]

#: From about this many numbers read in an iteration, recording is felt.
LARGE = 200_000
_THREADED = 1_000_000  # below, waking a thread on a busy machine can cost more than it saves
_BLOCK = 4096  # numbers of one state that stay in cache, with those of the others
_PAUSE = 0.1  # seconds between chances to show progress and to see Ctrl-C


def work_of(machine: Machine) -> int:
    """About how many numbers an iteration reads; the same in every process."""
    share = machine.share
    own = share.problem.cost._work + len(share.layout.entries) * share.problem.dimension
    return int(share.team.total(own))


def iterate(
    machine: Machine,
    recorder: Recorder,
    judge: Judge,
    last: int,
    callback: Callback | None,
    threads: int | None,
    show: bool | None,
) -> str:
    """Run up to iteration ``last``, and return the status."""
    share, clock, team = machine.share, machine.clock, machine.share.team
    programs, agents = (machine.step, recorder.before, recorder.after), share.problem.agents
    tables, block = (
        [program.table for program in programs],
        max(_BLOCK // share.problem.dimension, 1),
    )
    if threads is None:
        threads = free_cores() if team.size == 1 and work_of(machine) >= _THREADED else 1
    k = first = int(clock[ITERATION])
    look, stride = judge.next_look(k), 1
    bar = Progress("Iterating", last - first, show=show if team.rank == 0 else False)
    with Interrupt() as interrupt, bar, driver.claimed(as_count(threads, "threads")) as count:
        advance = driver.iterate if count == 1 else driver.iterate_on_threads
        while k < last:
            began, target = time.perf_counter(), min(look, last, k + (1 if callback else stride))
            which, failed = advance(*tables, clock, recorder.marks, target, (agents, block, count))
            programs[which].check(failed, agents)
            took = team.total(time.perf_counter() - began) / team.size
            stride, k = max(int(_PAUSE * (target - k) / (took + 1e-6)), 1), target
            bar.update(k - first)
            stopped = callback is not None and bool(callback(k, machine.state()))
            if k in (look, last):
                if status := judge.verdict(full_window=k == look and k > 1):
                    return status
                look = judge.next_look(k)
            if stops := team.total(stopped + 1j * interrupt.requested):
                return "stopped" if stops.real else "interrupted"
    return "limit reached"
