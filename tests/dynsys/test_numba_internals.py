"""What dynsys/jit/internals.py assumes of numba. A failure here means that numba has changed."""

import ctypes
import inspect
import subprocess
import sys

import numba
import numpy as np
import pytest

CHANGED = (
    f"numba {numba.__version__} has changed a private interface; adapt dynsys/jit/internals.py"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "cgutils.alloca_once = lambda kind, builder: None",
        "caching.FunctionCache.__init__ = lambda self, py_func: None",
        "del registry.CPUDispatcher",
        "del cpu.CPUContext.__mro__[1].make_tuple",
        "[delattr(c, '_nrt') for c in cpu.CPUTargetOptions.__mro__ if '_nrt' in vars(c)]",
        "event._builtin_kinds -= {'numba:compile'}",
    ],
)
def test_a_changed_numba_is_named_at_once(change):
    modules = "caching, cgutils, cpu, event, registry"
    code = f"from numba.core import {modules}; {change}; import dynsys; dynsys.simulate"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f"numba {numba.__version__} has changed" in run.stderr.splitlines()[-1]


def double(x):
    return 2 * x


def test_compiled_code_returns_a_status_and_writes_its_result():
    from dynsys.jit.internals import entry_point

    address, _code = entry_point(numba.njit(double), (numba.int64,))
    call = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    status = call(address)(ctypes.byref(result), ctypes.byref(exception), 21)
    assert (status, result.value) == (0, 42), f"{CHANGED}: the calling convention"


def test_an_attached_cache_is_written_and_read(tmp_path, monkeypatch):
    from dynsys.jit.internals import attach_cache

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    loaded = []
    for digest in ("one", "one", "other"):
        dispatcher = numba.njit(double)
        attach_cache(dispatcher, lambda _, digest=digest: digest, lambda load: load())
        assert dispatcher(2) == 4
        loaded.append(bool(dispatcher.stats.cache_hits))
    assert loaded == [False, True, False], f"{CHANGED}: the disk cache"


def test_an_array_is_rebuilt_from_its_address():
    from dynsys.jit.calls import Packed, unpack

    matrix = np.arange(6.0).reshape(2, 3)
    packed = Packed((matrix,))
    kind = packed.type
    rebuilt = numba.njit(lambda address: unpack(address, kind)[0].copy())(packed.address)
    assert np.array_equal(rebuilt, matrix), f"{CHANGED}: the layout of arrays"


def test_options_and_intrinsics_can_be_read():
    from dynsys.jit import internals, lanes

    assert internals.compile_options(numba.njit(nogil=True)(double))["nogil"], CHANGED
    assert inspect.isfunction(internals.intrinsic_definition(lanes.load)), CHANGED
