"""Real ranks, started by the mpiexec of the mpich wheel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def launch(ranks, case):
    python = Path(sys.executable)
    command = [
        python.with_name("mpiexec"),
        "-n",
        str(ranks),
        python,
        Path(__file__).with_name("ranks.py"),
        case,
    ]
    # ranks.py takes its coupled problems from the benchmarks, which are not installed.
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=600,
        stdin=subprocess.DEVNULL,
        env=environment,
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_match_one_process(ranks):
    run = launch(ranks, "agreement")
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) <= 1e-12


def test_an_error_on_one_rank_ends_all():
    run = launch(2, "failure")
    assert run.returncode != 0
    assert "Error on rank 1: the sensor fell off" in run.stderr


def test_bad_input_on_one_rank_is_raised_on_all():
    assert launch(2, "bad_input").stdout.count("Rank 1: x0 has shape (10, 3)") == 2


def test_ranks_may_differ_in_their_terms_but_not_in_the_network():
    out = launch(2, "uneven").stdout
    assert out.count("True") == out.count("The network must be the same") == 2


def test_draws_and_messages_do_not_depend_on_the_ranks():
    run = launch(2, "real_runs")
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) <= 1e-12


@pytest.mark.parametrize("case", ["default_steps", "coupled"])
def test_ranks_change_no_bit(case):
    run = launch(2, case)
    assert run.returncode == 0, run.stderr


def test_ranks_that_differ_are_refused():
    run = launch(2, "differences")
    assert run.returncode == 0, run.stderr
