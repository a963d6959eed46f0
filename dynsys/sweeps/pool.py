"""Handing tasks to local processes, an executor or a Dask cluster."""

import contextlib
import io
import os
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
from dynsys.sweeps import workers as local

Task = Callable[[], Any]
DaskClient: TypeAlias = Any
Executor: TypeAlias = futures.Executor | DaskClient


class Outcome(NamedTuple):
    """What a task returned, or the text of its error; and the warnings that it gave."""

    value: Any = None
    error: str = ""
    warnings: tuple[tuple[str, type[Warning]], ...] = ()
    imports: local.Stamps | None = None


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


def attempt(task: Task) -> Outcome:
    """Whatever it raises, even by ``sys.exit``, becomes its error; only Ctrl-C passes."""
    try:
        return Outcome(task())
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        return Outcome(error=_describe(error))


def _run(task: Task) -> Outcome:
    # One thread everywhere, also because a sum over several threads rounds differently.
    with as_worker(), _thread_pools(len(sys.modules)).limit(limits=1):
        interrupts = Interrupt.count
        outcome = attempt(task)
    if Interrupt.count > interrupts:  # a run inside ended early, and must not pass for finished
        raise KeyboardInterrupt
    return outcome


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _run_pickled(payload: bytes, environment: dict[str, str] | None = None) -> bytes:
    """``environment`` is given to local workers only."""
    if environment is not None:
        local.adopt_environment(environment)
    with warnings.catch_warnings(record=True) as caught:
        loaded = attempt(lambda: pickle.loads(payload))
        outcome = loaded if loaded.error else _run(loaded.value)
    issued = tuple((str(warning.message), warning.category) for warning in caught)
    imports = None if environment is None else local.new_imports()
    sent = attempt(lambda: cloudpickle.dumps(outcome._replace(warnings=issued, imports=imports)))
    return bytes(sent.value or pickle.dumps(sent._replace(imports=imports)))


def _submit(
    executor: Executor, task: Task, *, is_first: bool, environment: dict[str, str] | None = None
) -> futures.Future[bytes]:
    """If the first task cannot be sent, none can. A later one is just a point that fails."""
    try:
        local.Pickler(stream := io.BytesIO()).dump(task)
    except Exception as error:
        refusal = InputError(
            f"The function cannot be sent to another process ({error}). Create what it uses "
            "inside it, or pass workers=1."
        )
        if is_first:
            raise refusal from error
        return _failed(refusal)
    try:
        return executor.submit(_run_pickled, stream.getvalue(), environment)
    except futures.BrokenExecutor as error:
        return _failed(error)


def _failed(error: Exception) -> futures.Future[bytes]:
    future: futures.Future[bytes] = futures.Future()
    future.set_exception(error)
    return future


def _outcome(future: futures.Future[bytes]) -> Outcome:
    received = attempt(lambda: pickle.loads(future.result()))
    outcome: Outcome = received if received.error else received.value
    local.note_imports(outcome.imports or {})
    return outcome


def _on_executor(tasks: Mapping[Any, Task], executor: Executor) -> Outcomes:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be from concurrent.futures, or a Dask Client; got {executor!r:.60}."
        )
    pending: dict[futures.Future[bytes], Any] = {}
    try:
        for key, task in tasks.items():
            pending[_submit(executor, task, is_first=not pending)] = key
        for future in futures.as_completed(pending):
            yield pending.pop(future), _outcome(future)
    finally:
        for future in pending:
            future.cancel()


def _on_processes(tasks: Mapping[Any, Task], workers: int) -> Outcomes:
    """A process that dies fails every running task, so each of those is tried alone."""
    local.retire_if_stale()
    first, environment = next(iter(tasks)), dict(os.environ)
    waiting, retries = deque(tasks), deque[Any]()
    running: dict[futures.Future[bytes], Any] = {}
    pool, alone = None, False
    try:
        while waiting or retries or running:
            if not running:
                pool, alone = local.executor(workers), bool(retries)
            queue = retries if alone else waiting
            if alone:
                most_running = 1
            elif retries:
                most_running = 0  # the pool is broken: let its tasks end, and then start anew
            else:
                most_running = 2 * workers  # each worker has its next task at hand
            while pool and queue and len(running) < most_running:
                key = queue.popleft()
                future = _submit(pool, tasks[key], is_first=key == first, environment=environment)
                running[future] = key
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
