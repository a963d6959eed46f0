"""What every benchmark module shares.

A module defines ``measure() -> Iterator[Row]``. ``python -m benchmarks`` runs each module in a
process of its own, so that its peak memory is its own.
"""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

_T = TypeVar("_T")


def peak_megabytes() -> float:
    """The largest resident size of this process so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


@dataclass(frozen=True)
class Row:
    """One line of the report: our time in seconds, and a peer's where there is one."""

    case: str
    ours: float
    against: str = ""
    theirs: float | None = None
    required: float | None = None
    goal: float | None = None
    note: str = ""
    megabytes: float = field(default_factory=peak_megabytes)


def best_time(run: Callable[[], _T], *, repeats: int = 3, warm: bool = True) -> tuple[float, _T]:
    """The least wall time of ``run`` over the repeats, and what it returned."""
    if warm:
        run()
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        value = run()
        best = min(best, time.perf_counter() - start)
    return best, value


def agree(case: str, difference: float, limit: float) -> str:
    """Stop the benchmark if two answers differ; else return a note that says how close they are."""
    if not difference <= limit:
        raise SystemExit(f"{case}: the answers differ by {difference:.1e}, more than {limit:.0e}.")
    return f"agree to {difference:.0e}"
