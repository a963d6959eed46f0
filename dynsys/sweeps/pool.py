"""Handing tasks to local processes, an executor or a Dask cluster."""

import contextlib
import pickle
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, as_completed, wait
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle

from dynsys.arguments import as_count
from dynsys.errors import InputError, RunError, import_extra, warn
from dynsys.jit.sharing import as_worker, free_cores
from dynsys.progress import Interrupt, Progress

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
Task = Callable[[], Any]


class Outcome(NamedTuple):
    """What a task returned, or the text of its error; and the warnings that it gave."""

    value: Any = None
    error: str = ""
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


def each(
    tasks: Mapping[Any, Task], *, executor: Any = None, workers: int | None = None
) -> Iterator[tuple[Any, Outcome]]:
    """Yield each task's key and outcome as it arrives. Warnings are repeated here, once each."""
    if executor is not None and workers is not None:
        raise InputError("Give either executor or workers.")
    count = free_cores() if workers is None else as_count(workers, "workers")
    if executor is not None:
        outcomes = _on_executor(tasks, executor)
    elif count == 1 or len(tasks) < 2:
        outcomes = ((key, _attempt(task)) for key, task in tasks.items())
    else:
        outcomes = _on_processes(tasks, count)
    said = set()
    with contextlib.closing(outcomes):
        for key, outcome in outcomes:
            yield key, outcome
            for warning in outcome.warnings:
                if warning not in said:
                    said.add(warning)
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
def cluster(address: str | None) -> Iterator[Any]:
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
def _libraries(modules: int) -> Any:
    """The thread pools loaded, looked for again whenever there are more modules."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _attempt(task: Task) -> Outcome:
    # One thread everywhere, also because a sum over several threads rounds differently.
    with as_worker(), _libraries(len(sys.modules)).limit(limits=1):
        pressed = Interrupt.count
        try:
            outcome = Outcome(task())
        except Exception as error:
            outcome = Outcome(error=_text(error))
    if Interrupt.count > pressed:  # a run inside ended early, and must not pass for finished
        raise KeyboardInterrupt
    return outcome


def _text(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _remotely(payload: bytes) -> bytes:
    with warnings.catch_warnings(record=True) as caught:
        outcome = _attempt(pickle.loads(payload))
    said = tuple((str(warning.message), warning.category) for warning in caught)
    return bytes(cloudpickle.dumps(outcome._replace(warnings=said)))


def _packed(task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to another process ({error}). Create what it uses "
            "inside it, or pass workers=1."
        ) from error


def _outcome(future: "Future[bytes]") -> Outcome:
    try:
        return pickle.loads(future.result())  # type: ignore[no-any-return]
    except Exception as error:
        return Outcome(error=_text(error))


def _on_executor(tasks: Mapping[Any, Task], executor: Any) -> Any:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be from concurrent.futures, or a Dask Client; got {executor!r:.60}."
        )
    futures = {}
    try:
        for key, task in tasks.items():
            futures[executor.submit(_remotely, _packed(task))] = key
        for future in as_completed(futures):
            yield futures.pop(future), _outcome(future)
    finally:
        for future in futures:
            future.cancel()


def _on_processes(tasks: Mapping[Any, Task], workers: int) -> Any:
    """A process that dies takes the others' tasks along, so each of those is tried alone."""
    from loky import get_reusable_executor

    limits = {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}
    waiting, suspects = deque(tasks), deque[Any]()
    running: dict[Future[bytes], Any] = {}
    pool, alone = None, False
    try:
        while waiting or suspects or running:
            if not running:
                pool, alone = get_reusable_executor(workers, timeout=60, env=limits), bool(suspects)
            queue = suspects if alone else waiting
            while pool and queue and len(running) < (1 if alone else 2 * workers * (not suspects)):
                try:
                    running[pool.submit(_remotely, _packed(tasks[queue[0]]))] = queue[0]
                except BrokenExecutor:
                    break
                queue.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield key, _outcome(future)
                elif alone:
                    yield key, Outcome(error="The process died, by a crash or for lack of memory.")
                else:
                    suspects.append(key)
    finally:
        if pool and running:
            pool.shutdown(kill_workers=True)
