"""What long runs share: a progress bar, and a Ctrl-C that waits for a safe place to stop."""

import gc
import multiprocessing
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_QUIET_SECONDS = 1.5  # a shorter run shows no bar, which would only flicker
_REFRESH_SECONDS = 0.1  # smooth to the eye, and cheap to draw


class Progress:
    """A bar on standard error; ``update`` is cheap enough to call often.

    With ``show=None`` it appears once a run has proved long, and only in a terminal or notebook.
    A bar inside another stays hidden.
    """

    _outermost: "Progress | None" = None

    def __init__(self, description: str, total: float, *, show: bool | None = None) -> None:
        self._description, self._total, self._show = description, total, show
        self._bar: Bar | None = None
        self._next = float("inf")

    def __enter__(self) -> Self:
        if Progress._outermost is None and multiprocessing.parent_process() is None:
            Progress._outermost = self
            if self._show is not False:
                self._next = time.monotonic() + (0.0 if self._show else _QUIET_SECONDS)
        return self

    def update(self, done: float) -> None:
        """Report how much of the total is done."""
        now = time.monotonic()
        if now < self._next:
            return
        self._bar = self._bar or self._start()
        if self._bar is None:
            self._next = float("inf")
            return
        self._next = now + _REFRESH_SECONDS
        self._bar.update(self._bar.task_ids[0], completed=done, refresh=True)

    def _start(self) -> "Bar | None":
        from rich.console import Console
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        if console.is_jupyter:
            # Rich needs ipywidgets there, but notebooks do honour a carriage return.
            console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        if not (self._show or console.is_terminal):
            return None
        bar = Bar(
            console=console,
            auto_refresh=False,
            transient=not self._show,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task(self._description, total=self._total)
        bar.start()
        return bar

    def __exit__(self, *exception: object) -> None:
        if Progress._outermost is self:
            Progress._outermost = None
        if self._bar is not None:
            self._bar.stop()


class Interrupt:
    """Inside this context Ctrl-C only sets ``requested``; a second one raises as usual.

    Contexts nest: Ctrl-C in an inner run is seen by the enclosing ones too.
    """

    #: How often Ctrl-C has been deferred in this process.
    count = 0

    def __init__(self) -> None:
        self.requested = False
        self._previous: Any = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = signal.signal(signal.SIGINT, self)
        return self

    def __call__(self, *details: object) -> None:
        if self.requested:
            raise KeyboardInterrupt
        self.requested = True
        Interrupt.count += 1
        if isinstance(self._previous, Interrupt):
            self._previous()

    def __exit__(self, *exception: object) -> None:
        if self._previous is not None:
            signal.signal(signal.SIGINT, self._previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off to the end of this context, or leave it to an `Interrupt` around it."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    with Interrupt() as interrupt:
        yield
    if interrupt.requested:
        raise KeyboardInterrupt


@contextmanager
def without_collection() -> Iterator[None]:
    """Put off Python's search for garbage, during work that makes very many objects."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
