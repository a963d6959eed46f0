"""Handing tasks to local processes, an executor or a Dask cluster."""

import contextlib
import pickle
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent import futures
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import cloudpickle

from dynsys.arguments import as_count
from dynsys.errors import InputError, RunError, import_extra, warn
from dynsys.jit.sharing import as_worker, free_cores
from dynsys.progress import Interrupt, Progress

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
Task = Callable[[], Any]
DaskClient: TypeAlias = Any
Executor: TypeAlias = futures.Executor | DaskClient


class Outcome(NamedTuple):
    """What a task returned, or the text of its error; and the warnings that it gave."""

    value: Any = None
    error: str = ""
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


#: Each task's key and outcome; closing it cancels the rest.
Outcomes = Generator[tuple[Any, Outcome], None, None]


def each(
    tasks: Mapping[Any, Task], *, executor: Executor | None = None, workers: int | None = None
) -> Outcomes:
    """Yield each task's key and outcome as it arrives. Warnings are repeated here, once each."""
    if executor is not None and workers is not None:
        raise InputError("Give either executor or workers.")
    count = free_cores() if workers is None else as_count(workers, "workers")
    if executor is not None:
        outcomes = _on_executor(tasks, executor)
    elif count == 1 or len(tasks) < 2:
        outcomes = ((key, _run(task)) for key, task in tasks.items())
    else:
        outcomes = _on_processes(tasks, count)
    issued = set()
    with contextlib.closing(outcomes):
        for key, outcome in outcomes:
            yield key, outcome
            for warning in outcome.warnings:
                if warning not in issued:
                    issued.add(warning)
                    warn(*warning)


def all_of(tasks: Mapping[Any, Task], what: str, show: bool | None, **where: Any) -> dict[Any, Any]:
    """The value of every task, in their order; the first failure is raised."""
    values: dict[Any, Any] = {}
    with Progress(what, len(tasks), show=show) as bar:
        bar.update(0)
        for key, outcome in each(tasks, **where):
            if outcome.error:
                raise RunError(f"{what} failed at {key}: {outcome.error}", values)
            values[key] = outcome.value
            bar.update(len(values))
    return {key: values[key] for key in tasks}


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[DaskClient | None]:
    """A Dask client for a scheduler's address, or None for none."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", extra="dask", purpose="--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """The thread pools loaded, looked for again whenever there are more modules."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(task: Task) -> Outcome:
    # One thread everywhere, also because a sum over several threads rounds differently.
    with as_worker(), _thread_pools(len(sys.modules)).limit(limits=1):
        interrupts = Interrupt.count
        try:
            outcome = Outcome(task())
        except Exception as error:
            outcome = Outcome(error=_describe(error))
    if Interrupt.count > interrupts:  # a run inside ended early, and must not pass for finished
        raise KeyboardInterrupt
    return outcome


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _run_pickled(payload: bytes) -> bytes:
    with warnings.catch_warnings(record=True) as caught:
        outcome = _run(pickle.loads(payload))
    issued = tuple((str(warning.message), warning.category) for warning in caught)
    return bytes(cloudpickle.dumps(outcome._replace(warnings=issued)))


def _pickled(task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to another process ({error}). Create what it uses "
            "inside it, or pass workers=1."
        ) from error


def _outcome(future: futures.Future[bytes]) -> Outcome:
    try:
        return pickle.loads(future.result())  # type: ignore[no-any-return]
    except Exception as error:
        return Outcome(error=_describe(error))


def _on_executor(tasks: Mapping[Any, Task], executor: Executor) -> Outcomes:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be from concurrent.futures, or a Dask Client; got {executor!r:.60}."
        )
    pending = {}
    try:
        for key, task in tasks.items():
            pending[executor.submit(_run_pickled, _pickled(task))] = key
        for future in futures.as_completed(pending):
            yield pending.pop(future), _outcome(future)
    finally:
        for future in pending:
            future.cancel()


def _on_processes(tasks: Mapping[Any, Task], workers: int) -> Outcomes:
    """A process that dies fails every running task, so each of those is tried alone."""
    from loky import get_reusable_executor

    limits = {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}
    waiting, retries = deque(tasks), deque[Any]()
    running: dict[futures.Future[bytes], Any] = {}
    pool, alone = None, False
    try:
        while waiting or retries or running:
            if not running:
                pool, alone = get_reusable_executor(workers, timeout=60, env=limits), bool(retries)
            queue = retries if alone else waiting
            while pool and queue and len(running) < (1 if alone else 2 * workers * (not retries)):
                try:
                    running[pool.submit(_run_pickled, _pickled(tasks[queue[0]]))] = queue[0]
                except futures.BrokenExecutor:
                    break
                queue.popleft()
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                key = running.pop(future)
                if not isinstance(future.exception(), futures.BrokenExecutor):
                    yield key, _outcome(future)
                elif alone:
                    yield key, Outcome(error="The process died, by a crash or for lack of memory.")
                else:
                    retries.append(key)
    finally:
        if pool and running:
            pool.shutdown(kill_workers=True)
