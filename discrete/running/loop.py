"""The third step of `solve`: the compiled driver, with pauses for stopping, progress and Ctrl-C."""

import time
from collections.abc import Callable

from discrete.engine import driver
from discrete.running.run import Run
from dynsys.arguments import Floats, as_count
from dynsys.jit.calls import Call
from dynsys.jit.sharing import free_cores
from dynsys.jit.users_code import uses_threads
from dynsys.progress import Interrupt, Progress

Callback = Callable[[int, dict[str, Floats]], object]

#: Below this, waking a thread on a busy machine can cost more than it saves.
_MIN_WORK_FOR_THREADS = 1_000_000
_NUMBERS_PER_BLOCK = 4096  # of one state; they stay in cache, with those of the others
_SECONDS_BETWEEN_PAUSES = 0.1  # each is a chance to show progress and to see Ctrl-C


def iterate(run: Run, callback: Callback | None, threads: int | None, show: bool | None) -> str:
    """Run to the end, with the first and the last iteration recorded, and return the status."""
    comm, first = run.comm, run.iteration.count
    if any(comm.gather(callback is not None)):  # all ranks must join in gathering the states
        callback = callback or (lambda k, states: None)
    run.recorder.record_now(first)
    if threads is None:
        threads = free_cores() if comm.size == 1 and run.work >= _MIN_WORK_FOR_THREADS else 1
    threads = as_count(threads, "threads")
    # The order of a user's own draws would depend on the threads.
    if threads > 1 and (run.draws.found or any(uses_threads(c.function) for c in _calls(run))):
        threads = 1
    bar = Progress("Iterating", run.last - first, show=show if comm.rank == 0 else False)
    with Interrupt() as interrupt, bar, driver.reserve_threads(threads) as n:
        status = _advance(run, callback, n, bar, interrupt)
    run.recorder.record_now(run.iteration.count)
    if status == "limit reached" and (run.measured.is_infeasible or run.stopping.is_infeasible()):
        return "infeasible"
    return status


def _calls(run: Run) -> list[Call]:
    return [*run.iteration.program.calls, *run.recorder.after.calls]


def _advance(
    run: Run, callback: Callback | None, threads: int, bar: Progress, interrupt: Interrupt
) -> str:
    iteration, recorder, comm, last = run.iteration, run.recorder, run.comm, run.last
    problem = iteration.local.problem
    sizes = problem.agents, max(_NUMBERS_PER_BLOCK // problem.dimension, 1), threads
    advance = driver.iterate if threads == 1 else driver.iterate_on_threads
    k = first = iteration.count
    check_at, stride = run.stopping.next_check(k), 1
    while k < last:
        began, target = time.perf_counter(), min(check_at, last, k + (1 if callback else stride))
        target = min(target, run.watch.due) if run.watch else target
        programs = iteration.program, recorder.before, recorder.after
        tables = [program.table for program in programs]
        which, failed = advance(*tables, iteration.clock, recorder.marks, target, sizes)
        programs[which].check(failed, problem.agents)
        took = comm.total(time.perf_counter() - began) / comm.size
        stride, k = max(int(_SECONDS_BETWEEN_PAUSES * (target - k) / (took + 1e-6)), 1), target
        bar.update(k - first)
        stopped = callback is not None and bool(callback(k, iteration.state()))
        if run.watch and k == run.watch.due and run.watch.has_failed():
            run.fall_back()
            check_at = run.stopping.next_check(k)
        elif k in (check_at, last):
            status = run.stopping.status(full_window=k == check_at and k > 1)
            # The watch will see a divergence too, at a time that no tolerance has a say in.
            if status and not (status == "diverged" and run.watch and k < last):
                return status
            check_at = run.stopping.next_check(k)
        ends = comm.gather("stopped" if stopped else "interrupted" if interrupt.requested else "")
        if any(ends):
            return "stopped" if "stopped" in ends else "interrupted"
    return "limit reached"
