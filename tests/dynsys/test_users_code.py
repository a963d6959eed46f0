"""Users' own functions, jitted or not, and their own files."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import discrete
import dynsys
import plants
import windfarm
from dynsys import Block, InputError, RunError

RING = dynsys.Network(nx.cycle_graph(4))


def python(code, folder, **environment):
    (folder / "script.py").write_text(code)
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_plant_answers_each_thread():
    plant = plants.StaticMap(lambda u: 2 * u, inputs=12)
    loop = plants.ODE(lambda t, x, u: -x, x0=np.zeros(12), inputs=0)
    exported, park = plant.to_control(), windfarm.ParkPlant(windfarm.load("thesis-4x3"))
    points, interval = (
        np.random.default_rng(0).uniform(0.1, 0.4, (1500, 12)),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-6)
    try:
        for ask in plant, park, lambda x: loop.rhs(0, x), lambda u: exported.output(0, [], u):
            with ThreadPoolExecutor(2) as pool:
                assert_array_equal(list(pool.map(ask, points)), list(map(ask, points)))
    finally:
        sys.setswitchinterval(interval)


@numba.njit
def decay(x, p, d_x):
    d_x[:] = -p * x


@pytest.mark.slow
@pytest.mark.parametrize("half", [Fraction(1, 2), Decimal("0.5"), [Fraction(1, 2)], "1", 1j])
def test_a_parameter_keeps_its_value_or_is_refused(half):
    block = Block("a", states={"x": [1.0]}, parameters={"p": half}, derivative=decay)
    if half in ("1", 1j):
        with pytest.raises(InputError, match="not a real number"):
            block.rhs(0, [1.0])
    else:
        assert block.rhs(0, [1.0]) == -0.5


@numba.njit
def fill(out):
    for i in range(3):
        out[i] = -1.0


@numba.njit
def through_helper(x, d_x):
    fill(d_x)


@numba.njit
def updates(x, next_x):
    next_x[0] = x[2]


@pytest.mark.parametrize("method", [None, "compiled"])
@pytest.mark.parametrize(
    "system",
    [
        Block("a", states={"x": [1.0, 1.0]}, derivative=through_helper),
        Block("a", states={"x": [1.0, 1.0]}, update=updates, period=0.5),
        plants.ODE(numba.njit(lambda t, x, u: x * x[2]), x0=[1.0, 1.0], inputs=0),
    ],
)
def test_an_index_out_of_range_is_refused(system, method):
    with pytest.raises(InputError, match=r"out of range: index 2"):
        dynsys.simulate(system, 1, method=method)


def test_a_gradient_that_reads_past_its_data():
    centres = np.arange(3.0)
    cost = dynsys.costs.Custom(numba.njit(lambda i, x: x - centres[i]), agents=4, dimension=1)
    with pytest.raises(InputError, match="out of range"):
        discrete.solve(dynsys.Problem(cost), RING, discrete.EXTRA())


@pytest.mark.parametrize("divide", [lambda u: u * (6 // int(u[0])), lambda u: u * (6 / u[0])])
def test_a_users_function_keeps_its_error_model(divide):
    jitted = numba.njit(divide)
    with pytest.raises(RunError, match="ZeroDivisionError"):
        plants.StaticMap(jitted, inputs=2)([0.0, 1.0])
    with pytest.raises(ZeroDivisionError):
        jitted(np.zeros(2))


@pytest.mark.slow
def test_recompile_takes_effect():
    target = 1.0
    gradient, shift = numba.njit(lambda i, x: x - target), numba.njit(lambda u: u + target)
    plant = plants.StaticMap(shift, inputs=1)
    for target in 1.0, 5.0:
        gradient.recompile()
        shift.recompile()
        cost = dynsys.costs.Custom(gradient, agents=4, dimension=1, lipschitz=1.0)
        assert_allclose(discrete.solve(dynsys.Problem(cost), RING, discrete.EXTRA()).x, target)
        assert plant([0.0]) == target


@pytest.mark.slow
def test_a_parallel_gradient_is_not_nested(tmp_path):
    code = """
import networkx as nx, numba, numpy as np, discrete, dynsys
@numba.njit(parallel=True)
def helper(x):
    return x - 1
cost = dynsys.costs.Custom(numba.njit(lambda i, x: helper(x)), agents=4, dimension=1, lipschitz=1)
ring = dynsys.Network(nx.cycle_graph(4))
print(discrete.solve(dynsys.Problem(cost), ring, discrete.DGD(1), threads=2, check=False).x[0, 0])
"""
    assert python(code, tmp_path, NUMBA_THREADING_LAYER="workqueue").stdout == "1.0\n"


def test_a_disabled_compiler_is_named(tmp_path):
    code = "import plants; plants.StaticMap(lambda u: u, inputs=1)([1.0])"
    last = python(code, tmp_path, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "DynsysError: NUMBA_DISABLE_JIT is set" in last


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plants.py", "schemes.py"])
def test_a_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / name).write_text("")
    code = "import windfarm as w; w.seek(w.ParkPlant(w.load('thesis-4x3')), lag=1.0, duration=10)"
    assert f"{name} hides" in python(code, tmp_path).stderr.splitlines()[-1]


def test_ctrl_c_waits_for_the_compiler():
    from numba.extending import overload

    from dynsys.jit.kernels import kernel

    def one(): ...

    @overload(one)
    def interrupting():
        signal.raise_signal(signal.SIGINT)
        return lambda: 1

    users = numba.njit(lambda: one())
    compiled = kernel(lambda: users())
    with pytest.raises(KeyboardInterrupt):
        compiled()
    assert compiled.signatures
    assert compiled() == 1
