import signal
import sys

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# The same few examples in every run; ``--hypothesis-profile long`` searches for minutes.
_unhurried = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_unhurried)
settings.register_profile("long", max_examples=2000, derandomize=False, **_unhurried)
settings.load_profile("quick")


_ASARRAY = np.asarray


@pytest.fixture(autouse=True)
def _as_in_a_new_process():
    """Importing PyWake replaces np.asarray, and a shell's background job ignores Ctrl-C."""
    np.asarray = _ASARRAY
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def command(capsys):
    """Run the command line in this process; returns (exit status, stdout, stderr)."""
    from dynsys.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return stop.value.code or 0, captured.out, captured.err

    return run
