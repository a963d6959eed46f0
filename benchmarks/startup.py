"""Commands in a new process, with an empty cache and with a full one; and how D-SPA grows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import dynsys
import windfarm
from benchmarks.dspa import tuned
from benchmarks.harness import Row, best_time

_COMMAND = "from dynsys.cli import main; main({!r}.split())"
_SOLVE = (
    "import dynsys, discrete; m = {}; discrete.solve(dynsys.examples.sensor_fusion(m, seed=0), "
    "dynsys.graphs.random_geometric(m, seed=0), discrete.EXTRA())"
)


def _process(case: str, code: str, cache: str, *, compiles: bool) -> Row:
    began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", code], env=environment, text=True, **pipes
    ) as child:  # type: ignore[call-overload]
        said, (_, status, usage) = child.stderr.read(), os.wait4(child.pid, 0)
    if status or ("Compiling" in said) != compiles:
        raise SystemExit(f"{case}: status {status}, and it said {said!r}.")
    note, unit = (
        "compiles" if compiles else "compiles nothing",
        1e6 if sys.platform == "darwin" else 976.6,
    )
    return Row(case, time.perf_counter() - began, note=note, megabytes=usage.ru_maxrss / unit)


def _first_script() -> Row:
    """On an empty cache, against the least that any user of numba waits."""
    trivial = "import numba; numba.njit(lambda x: x + 1)(1)"
    ours, theirs = [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            theirs.append(_process("numba", trivial, cache, compiles=False).ours)
            ours.append(_process("EXTRA", _SOLVE.format(50), cache, compiles=True).ours)
    case, note = "A first script with EXTRA", f"{min(ours) / min(theirs):.1f} times as long"
    return Row(case, min(ours), "one trivial numba function", min(theirs), 1 / 6, 1 / 3, note)


def measure() -> Iterator[Row]:
    yield _first_script()
    with tempfile.TemporaryDirectory() as cache:
        run = partial(_process, cache=cache, compiles=False)
        yield run("`dynsys --help`", _COMMAND.format("--help"))
        yield run("`dynsys windfarm run`, first", _COMMAND.format("windfarm run"), compiles=True)
        yield run("`dynsys windfarm run`, later", _COMMAND.format("windfarm run"))
        yield run("The same on Lillgrund", _COMMAND.format("windfarm run lillgrund"))
        yield run("A script with EXTRA, 50 agents, first", _SOLVE.format(50), compiles=True)
        yield run("The same with 300 agents, later", _SOLVE.format(300))
    for rows, periods in ((4, 10), (4, 100), (40, 10)):
        x, y = 560.0 * np.array(np.divmod(np.arange(5 * rows), rows))
        plant, scheme = tuned(windfarm.Farm(x, y, 80.0))
        span, loop = periods * scheme.dither.period, dynsys.feedback(plant, scheme)
        seconds = best_time(partial(dynsys.simulate, loop, span, method="compiled"), repeats=1)[0]
        case = f"D-SPA, {5 * rows} turbines, {periods} periods, compiled"
        yield Row(case, seconds, note=f"period {scheme.dither.period:.0f} s")
