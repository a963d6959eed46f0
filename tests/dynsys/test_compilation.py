"""The kernel cache and start-up, in new processes."""

import ast
import os
import subprocess
import sys
from pathlib import Path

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


def test_an_edited_jitted_plant_runs_anew(tmp_path):
    for rate in (2.0, 3.0):
        (tmp_path / "script.py").write_text(SCRIPT.format(rate, 2))
        assert python(tmp_path / "script.py")[0] == str(rate)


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
