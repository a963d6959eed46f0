"""Sharing a machine with other workers: one thread each, and one compiler at a time."""

import contextlib
import getpass
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_worker = ContextVar("worker", default=False)
_LONGEST_WAIT = 300.0
#: Seconds between the signs of life from a worker that compiles, and without one to give up.
_HEARTBEAT, _SILENCE = 0.25, 3.0


@contextlib.contextmanager
def as_worker() -> Iterator[None]:
    """Inside this context the other cores are taken to be busy."""
    token = _worker.set(True)
    try:
        yield
    finally:
        _worker.reset(token)


def free_cores() -> int:
    """How many cores to use by default."""
    return 1 if _worker.get() else _cores()


@cache
def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def wait_for_compiler() -> bool:
    """In a worker, wait until no other compiles; true if one may have done so meanwhile."""
    return _worker.get() and bool(_compile_lock().acquire())


@cache
def _compile_lock() -> Any:
    from filelock import FileLock

    from dynsys.jit.internals import Listener, watch_compiler_lock

    class CompileLock(Listener, threading.local):  # type: ignore[misc]
        """A lock between processes, held until numba lets go of its own."""

        depth = 0

        def acquire(self) -> bool:
            if lock.is_locked:
                return False
            with contextlib.suppress(OSError):  # the worst that can happen is to compile twice
                _acquire(lock, heart)
                self.depth = 0
                self.done = threading.Event()
                threading.Thread(target=_beat, args=(heart, self.done), daemon=True).start()
            return bool(lock.is_locked)

        def on_start(self, _: Any) -> None:
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth < 0 and lock.is_locked:
                self.done.set()
                lock.release(force=True)

    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    heart = Path(tempfile.gettempdir(), f"dynsys-{user}.alive")
    lock, listener = FileLock(heart.with_suffix(".lock")), CompileLock()
    watch_compiler_lock(listener)
    return listener


def _acquire(lock: Any, heart: Path) -> None:
    """Wait for as long as the holder runs; one that is suspended would hold up all the others."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while True:
        try:
            lock.acquire(timeout=0.1)
            return
        except TimeoutError:
            if time.time() - heart.stat().st_mtime > _SILENCE or time.monotonic() > deadline:
                raise


def _beat(heart: Path, done: threading.Event) -> None:
    with contextlib.suppress(OSError):
        heart.touch()
        while not done.wait(_HEARTBEAT):
            heart.touch()
