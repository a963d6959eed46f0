"""What every benchmark module shares.

A module defines ``measure() -> Iterator[Row]``. ``python -m benchmarks`` runs each module in a
process of its own, so that its peak memory is its own.
"""

import contextlib
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from scipy.integrate import solve_ivp

from dynsys.arguments import Floats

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


def race(*runs: Callable[[], object], rounds: int = 3, seconds: float = 3.0) -> list[float]:
    """The least time of each. They take turns, so that a busy spell of the machine hits all."""
    times: list[list[float]] = []
    until = time.perf_counter() + seconds
    while len(times) < rounds or time.perf_counter() < until:
        times.append([best_time(run, repeats=1, warm=False)[0] for run in runs])
    return [min(column) for column in zip(*times, strict=True)]


def agree(case: str, difference: float, limit: float) -> str:
    """Stop the benchmark if two answers differ; else return a note that says how close they are."""
    if not difference <= limit:
        raise SystemExit(f"{case}: the answers differ by {difference:.1e}, more than {limit:.0e}.")
    return f"agree to {difference:.0e}"


def best_method(
    rhs: Callable[[float, Floats], Floats], x0: Floats, times: Floats, sparsity: Any
) -> tuple[str, Callable[[], Floats]]:
    """The fastest ``solve_ivp`` method at rtol 1e-6 and atol 1e-9, and a function that runs it.

    The methods race over a fifth of the span; one that takes thrice the best time is stopped.
    The best three then race over all of it.
    """
    limit = float("inf")

    def solve(method: str, options: dict[str, Any], span: Floats) -> Any:
        deadline = time.perf_counter() + limit

        def watched(t: float, x: Floats) -> Floats:
            if time.perf_counter() > deadline:
                raise TimeoutError
            return rhs(t, x)

        function = rhs if span is times else watched
        return solve_ivp(
            function, (0, span[-1]), x0, method, span, rtol=1e-6, atol=1e-9, **options
        ).y.T

    sparse = {"jac_sparsity": sparsity}
    entries = [("BDF", sparse), ("RK45", {}), ("DOP853", {}), ("Radau", sparse)]
    entries += [("LSODA", {}), ("BDF", {}), ("Radau", {})] if x0.size < 1000 else []
    raced = {}
    for k, (method, options) in enumerate(entries if x0.size < 1000 else entries[1:] + entries[:1]):
        with contextlib.suppress(TimeoutError):
            pilot = partial(solve, method, options, times[: times.size // 5])
            raced[best_time(pilot, repeats=1, warm=False)[0], k] = method, options
            limit = 3 * min(raced)[0]
    finalists = [raced[key] for key in sorted(raced)[:3]]
    runs = [partial(solve, method, options, times) for method, options in finalists]
    seconds = race(*runs, rounds=2)
    best = seconds.index(min(seconds))
    return finalists[best][0], runs[best]
