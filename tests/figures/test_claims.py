"""Each claim of docs/figures.md that holds, on the script's own numbers."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

ROOT = Path(__file__).parents[2]


def falling(values):
    return bool((np.diff(list(values)) < 0).all())


def having(measured, part):
    values = [value for key, value in measured.items() if part in key]
    assert values
    return np.array(values)


def level(values):
    return max(values) < 1.5 * min(values)


CLAIMS = {
    "event_triggered": lambda m: (
        m["messages at 0.03"] < m["messages at 0"] / 10
        and m["error at 0.03"] < m["error at 0"] + 0.06
    ),
    "thesis_4_6": lambda m: m == {"turbines": 12, "links": 17},
    "thesis_4_7": lambda m: falling(m.values()) and m["β = inf"] > 0.999 and abs(m["β = 0"]) < 0.01,
    "thesis_4_8": lambda m: m["largest miss"] < 0.005,
    "thesis_4_9": lambda m: min(m.values()) > 0.98,
    "thesis_4_10": lambda m: (
        m["D-SPA, 16 rounds"] > m["GA-MPPT"] > m["D-SPA, 4 rounds"] > m["D-SPA, 2 rounds"]
    ),
    "thesis_5_1": lambda m: falling(m.values()),
    "thesis_5_2": lambda m: (
        m["DSM"] > 0.1 and max(m[k] for k in ("DFBBS", "IDFBBS", "0.05", "0.026 to 0.075")) < 1e-10
    ),
    "thesis_6_2": lambda m: falling(m.values()) and m["η = 0"] == approx(2 - 3**0.5),
    "thesis_6_3": lambda m: 0 < m["up"] < m["links"] / 5,
    "thesis_6_4": lambda m: (having(m, "DFBBS end") < having(m, "DSM end")).all(),
    "thesis_6_5": lambda m: (
        falling(having(m, "p = 0.9")[[1, 2, 0]]) and falling(having(m, "AsynDGM")[::-1])
    ),
    "bregman_2": lambda m: (having(m, "DFBBS") < having(m, "paper's")).all(),
    "bregman_3": lambda m: (
        max(*having(m, "IDFBBS,"), *having(m, "DLM,"))
        < 1e-7
        < 1e-3
        < min(*having(m, "DSM"), *having(m, "DNG"))
    ),
    "dgd_1": lambda m: level(m.values()),
    "dgd_2": lambda m: m["1 ×"] < 0.1 < 1e9 < m["1.5 ×"],
    "dgd_3": lambda m: level(m.values()),
    "dgd_4": lambda m: max(m.values()) < 1e-6,
    "dgd_critical_step": lambda m: (
        m["0.95 ×"] < 1e-3 and m["1 ×"] == approx(1) and m["1.05 ×"] > 1e3
    ),
    "conic_3": lambda m: falling(having(m, "DPDAS")),
    "conic_svm": lambda m: m["central"] == m["DPDA-S"] < having(m, "alone").min(),
    "composite_2": lambda m: max(m.values()) < 2e-3,
    "composite_3": lambda m: (having(m, "Splitting") < having(m, "TriPD")).all(),
    "composite_4": lambda m: m["corrected"] < 1e-12 < 0.3 < m["as printed"],
    "composite_5": lambda m: list(m.values()) == approx([6 - 4 * 2**0.5] * 2),
    "horns_rev": lambda m: m["captured"] > 0.9999,
    "horns_rev_gusts": lambda m: m["gain"] > 0.15 and m["captured"] > 0.89,
    "gain_by_direction": lambda m: m["captured"] > 0.999,
    "equilibrium": lambda m: m["largest miss"] < 0.012,
    "average_tracking": lambda m: m["error"] < m["bound"],
    "flow_and_iteration": lambda m: m["miss at 0.1"] / m["miss at 0.025"] == approx(4, rel=0.1),
}
SMALLER = {
    "thesis_6_4": {"repeats": 2},
    "thesis_6_5": {"repeats": 2},
    "dgd_3": {"iterations": 100_000, "steps": 2},
    "dgd_4": {"iterations": 100_000, "steps": 2},
    "gain_by_direction": {"resolution": 30},
}


@pytest.mark.parametrize("name", CLAIMS)
def test_claim(name):
    figure, measured = importlib.import_module(f"figures.{name}").draw(**SMALLER.get(name, {}))
    assert CLAIMS[name](measured), measured
    assert figure.axes[0].get_ylabel()
    assert f"images/{name}.png" in (ROOT / "docs/figures.md").read_text("utf-8")


def test_the_command_lists_all_and_draws_some(tmp_path):
    def run(*arguments):
        return subprocess.check_output(
            [sys.executable, "-m", "figures", *arguments], cwd=ROOT, text=True
        )

    assert {line.split()[0] for line in run("--list").splitlines()} == set(CLAIMS)
    run("thesis_5_1", "--out", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis_5_1.png"]
