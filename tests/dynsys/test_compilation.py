"""The kernel cache and start-up, in new processes."""

import ast
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from dynsys.jit.packing import Packed, Vector, declared_type

SCRIPT = """
import logging, numba, dynsys, plants
logging.basicConfig()
@numba.njit
def rate(t, x, u):
    return {} + 0 * x
print(dynsys.simulate(plants.ODE(rate, x0=[0.0] * {}, inputs=0), 1.0)["x"][-1, 0].round(6))
"""
BUILT_IN = """
import dynsys, discrete, networkx
network = dynsys.Network(networkx.path_graph({}))
run = discrete.solve(None, network, discrete.AverageConsensus(), x0=network.nodes, record=False)
print(run.x[0, 0].round(6))
"""


def python(*arguments, **environment):
    run = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.strip(), run.stderr


@pytest.mark.slow
def test_an_edited_jitted_plant_runs_anew(tmp_path):
    for rate in (2.0, 3.0):
        (tmp_path / "script.py").write_text(SCRIPT.format(rate, 2))
        assert python(tmp_path / "script.py")[0] == str(rate)


LIBRARY = {
    "gains/__init__.py": "from gains import table",
    "gains/table.py": "GAIN = 1.0",
    "records.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float; second: float
""",
    "callee.py": """
from dynsys.jit.kernels import kernel
from offsets import OFFSETS
@kernel
def shift(x, scale=1.0):
    return x + scale * OFFSETS[0]
""",
    "offsets.py": "import numpy as np; OFFSETS = np.array([10.0])",
    "script.py": """
import callee, gains, records
from dynsys.jit.kernels import kernel
from dynsys.jit.packing import Packed, declared_type, unpack
PAIR = declared_type(records.Pair)
@kernel
def scaled(x):
    return gains.table.GAIN * callee.shift(x)
@kernel
def given(pair):
    return pair.first
@kernel
def packed(address):
    return unpack(address, PAIR).first
pair = records.Pair(first=1.0, second=2.0)
memory = Packed(pair, declared=PAIR)
print(scaled(0.0), given(pair), packed(memory.address))
""",
}


@pytest.mark.slow
def test_a_kernel_follows_an_edit_to_anything_that_it_reaches(tmp_path):
    (tmp_path / "gains").mkdir()
    for name, text in LIBRARY.items():
        (tmp_path / name).write_text(text)
    assert python("-B", tmp_path / "script.py")[0] == "10.0 1.0 1.0"
    assert python("-B", tmp_path / "script.py") == ("10.0 1.0 1.0", "")
    for name, old, new, printed in [
        ("gains/table.py", "1.0", "2.0", "20.0 1.0 1.0"),
        ("offsets.py", "10.0", "30.0", "60.0 1.0 1.0"),
        ("records.py", "first: float; second", "second: float; first", "60.0 1.0 1.0"),
    ]:
        (tmp_path / name).write_text(LIBRARY[name].replace(old, new))
        assert python("-B", tmp_path / "script.py")[0] == printed


def test_values_that_are_not_as_declared_are_not_packed():
    class Row(NamedTuple):
        values: Vector

    with pytest.raises(TypeError, match="declared"):
        Packed(Row(np.zeros((1, 1))), declared=declared_type(Row))


@pytest.mark.slow
def test_only_the_first_run_compiles_whatever_the_agents(tmp_path):
    first, second = (
        python("-c", BUILT_IN.format(m), NUMBA_CACHE_DIR=str(tmp_path)) for m in (3, 5)
    )
    assert (first[0], second) == ("1.0", ("2.0", ""))
    assert first[1].count("Compiling") == 1
    for file in tmp_path.rglob("squares*.nbc"):
        content = file.read_bytes()
        file.write_bytes(content[:300] + bytes(600) + content[900:])
    for file in tmp_path.rglob("_tick*.nbc"):
        os.truncate(file, 500)
    out, err = python("-c", BUILT_IN.format(3), NUMBA_CACHE_DIR=str(tmp_path))
    assert (out, "Compiling" in err) == ("1.0", True)


@pytest.mark.slow
def test_a_function_from_a_prompt_with_nowhere_to_write():
    # Permissions do not bind root, so numba's own test of each place is made to fail.
    read_only = """
from numba.core import caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert python("-c", read_only + SCRIPT.format(4.0, 1))[0] == "4.0"


def test_help_imports_neither_numba_nor_matplotlib():
    code = """
import sys
from dynsys.cli import main
for arguments in (["--help"], ["windfarm", "run", "--help"], ["compare", "--help"]):
    try:
        main(arguments)
    except SystemExit:
        pass
print({"numba", "matplotlib", "scipy"} & set(sys.modules))
"""
    out = python("-c", code)[0]
    assert out.endswith("set()")
    assert "windfarm" in out


@pytest.mark.slow
def test_kernels_that_count_no_references_make_no_arrays():
    """numba shares the code of these among all callers, which would then free an array twice."""
    unsafe = {"ravel", "raveled", "reshape", "flatten", "copy", "astype", "empty", "zeros", "T"}
    root, checked = Path(__file__).parents[2], 0
    for package in "discrete", "dynsys", "plants", "schemes", "windfarm":
        for path in (root / package).rglob("*.py"):
            tree = ast.parse(text := path.read_text(encoding="utf-8"))
            marks = ["borrows=True"]
            marks += [
                node.targets[0].id
                for node in tree.body
                if "borrows=True" in text
                and isinstance(node, ast.Assign)
                and "borrows=True" in ast.unparse(node)
            ]
            for node in ast.walk(tree):
                decorators = " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))
                if any(mark in decorators for mark in marks):
                    names = {getattr(n, "attr", getattr(n, "id", "")) for n in ast.walk(node)}
                    assert not names & unsafe, (path, node.name)
                    checked += 1
    assert checked > 20
