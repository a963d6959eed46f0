"""Each claim of docs/figures.md that holds, on the script's own numbers."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import dynsys
import windfarm
from dynsys.gallery import catalog
from figures.common import PAPERS, box_qp_optimum, svm_data, svm_optimum

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
NINE_TURBINES = windfarm.Farm(
    *350.0 * np.mgrid[:3, :3].reshape(2, -1), 80.0, turbine=windfarm.load_turbine("v80")
)


def falling(values):
    return bool((np.diff(list(values)) < 0).all())


def having(measured, part):
    values = [value for key, value in measured.items() if part in key]
    assert values
    return np.array(values)


def level(values):
    return max(values) < 1.5 * min(values)


def dfbbs_needs_fewer_iterations(measured):
    """In the median and in most draws, for both papers' set-ups, both p and both starts."""
    dfbbs, dsm = having(measured, ": D-FBBS"), having(measured, ": DSM")
    return len(dfbbs) == 8 and (dfbbs < dsm).all() and having(measured, ": first").min() > 0.5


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
        and m["D-SPA, 16 rounds: evaluations to 90%"] > 20 * m["GA-MPPT: evaluations to 90%"]
    ),
    "thesis_5_1": lambda m: (
        m["rise with η"] < 0
        and m["rise with Δγ"] < 0
        and m["miss of the least condition by augdgm_step"] < 1e-5
    ),
    "thesis_5_2": lambda m: (
        min(m["DSM: end"], m["DSM, 0.05: end"]) > 1e-3
        and max(*having(m, "FBBS: end"), m["AugDGM, 0.05: end"]) < 1e-10
        and m["AugDGM, 0.26 to 0.75: end"] < 1e-6 < 1 < m["DSM, 0.26 to 0.75: end"]
    ),
    "thesis_6_2": lambda m: (
        m["third over second"] <= 1
        and m["second over first"] < 1
        and m["miss of the corollary"] < 1e-9
        and m["largest step (η = 0)"] == approx(2 - 3**0.5)
    ),
    "thesis_6_3": lambda m: (
        0 < m["up"] < m["links"] / 5 and m["up"] < m["active agents"] <= 2 * m["up"]
    ),
    "thesis_6_4": dfbbs_needs_fewer_iterations,
    "thesis_6_5": lambda m: (
        m["AsynDGM, p = 0.9"] < m["AsynDGM, p = 0.1"] < 1e-6
        and having(m, "RandBroadcast").min() > 1e-5
        and falling(having(m, "RandBroadcast, 0.05") / having(m, "AsynDGM"))
        and (having(m, "1/Γ") > having(m, "0.05")).all()
    ),
    "bregman_2": lambda m: (
        (having(m, "D-FBBS") < 1.25 * having(m, "paper's")).all()
        and m["ADMM, c = 0.05, r = 2"] > 2 * m["ADMM, paper's best c, r = 2"]
        and falling(having(m, "D-FBBS") / having(m, "c = 0.05"))
    ),
    "bregman_3": lambda m: (
        level([m[f"ID-FBBS, r = {r}: count"] for r in (1, 1.5, 2)])
        and all(m[f"ID-FBBS, r = {r}: share"] == 1 for r in (1, 1.5, 2))
        and all(m[f"DLM, r = {r}: share"] > 0.5 for r in (1, 1.5, 2))
        and all(m[f"{k}, r = {r}: share"] == 0 for k in ("DSM", "D-NG") for r in (1, 1.5, 2))
    ),
    "bregman_4": lambda m: (
        (having(m, "D-FBBS") < having(m, "DSM")).all()
        and all(falling(m[f"{paper}, p = {p}: D-FBBS"] for p in (0.1, 0.5)) for paper in PAPERS)
    ),
    "dgd_1": lambda m: level(m.values()),
    "dgd_2": lambda m: (
        m["1 ×"] < 0.1 < 1e6 < m["1.16 ×"]
        and m["draws that diverge, lazy-metropolis"] == 9
        and m["draws that diverge, metropolis"] == 0
    ),
    "dgd_3": lambda m: level(m.values()),
    "dgd_4": lambda m: max(m.values()) < 1e-6,
    "dgd_critical_step": lambda m: (
        m["0.95 ×"] < 1e-3 and m["1 ×"] == approx(1) and m["1.05 ×"] > 1e3
    ),
    "conic_3": lambda m: falling(having(m, "DPDAS")),
    "conic_svm": lambda m: m["central"] == m["DPDA-S"] < having(m, "alone").min(),
    "composite_2": lambda m: max(m.values()) < 2e-3,
    "composite_3": lambda m: (
        m["TriPD, default, p = 1"] > 1.8 * m["proximal splitting, default, p = 1"]
        and m["TriPD, tuned, p = 0.2"] > m["proximal splitting, tuned, p = 0.2"]
        and 1.1 < m["tuned TriPD over splitting, median"] < 1.4
        and m["tuned ADMM over splitting, median"] > 1
    ),
    "error_bounds": lambda m: min(m.values()) > 1,
    "stability_chart": lambda m: (
        72.5 < m["limit at β = 1"] < 73  # by an independent shooting on RK4
        and m["limit at β = 0.1"] < m["limit at β = 1"]
        and m["runs that settle above the limit"] == m["runs that fail below it"] == 0
    ),
    "year_of_learning": lambda m: 0.5 < m["share"] < 1 and m["table's gain"] > 0.005,
    "composite_4": lambda m: m["corrected"] < 1e-12 < 0.3 < m["as printed"],
    "composite_5": lambda m: list(m.values()) == approx([6 - 4 * 2**0.5] * 2),
    "horns_rev": lambda m: m["captured"] > 0.9999,
    "horns_rev_gusts": lambda m: m["gain"] > 0.15 and m["captured"] > 0.89,
    "hours_by_size": lambda m: (
        m["local, 120"] == approx(m["local, 40"], rel=0.1)
        and m["thesis, 120"] > 2 * m["thesis, 40"]
        and m["local, 120"] < 1 < m["thesis, 120"]
    ),
    "delay_margin": lambda m: m["largest miss"] < 0.005,
    "gain_by_direction": lambda m: m["captured"] > 0.999,
    "equilibrium": lambda m: m["largest miss"] < 0.012,
    "average_tracking": lambda m: m["error"] < m["bound"],
    "flow_and_iteration": lambda m: m["miss at 0.1"] / m["miss at 0.025"] == approx(4, rel=0.1),
}
SMALLER = {
    "thesis_5_2": {"draws": 5},
    "thesis_6_4": {"draws": 5},
    "thesis_6_5": {"draws": 5},
    "bregman_3": {"draws": 5},
    "hours_by_size": {"shapes": ((5, 8), (10, 12))},
    "bregman_4": {"draws": 5, "chances": (0.1, 0.5)},
    "stability_chart": {"betas": (0.1, 1), "gains": (8, 80)},
    "year_of_learning": {"months": 3, "farm": NINE_TURBINES},
    "dgd_3": {"iterations": 100_000, "steps": 2},
    "dgd_4": {"iterations": 100_000, "steps": 2},
    "gain_by_direction": {"resolution": 30},
}


@pytest.mark.parametrize("name", CLAIMS)
def test_claim(name, monkeypatch):
    for extra in "cvxpy", "dask", "floris", "mpi4py":  # a plain install must draw every figure
        monkeypatch.setitem(sys.modules, extra, None)
    figure, measured = importlib.import_module(f"figures.{name}").draw(**SMALLER.get(name, {}))
    assert CLAIMS[name](measured), measured
    assert figure.axes[0].get_ylabel()
    assert f"images/{name}.png" in (ROOT / "docs/figures.md").read_text("utf-8")


def test_every_figure_has_a_claim():
    assert set(catalog.selected([])) == set(CLAIMS)


@pytest.mark.parametrize("agents", [[0], [1], slice(None)])
def test_the_central_svm_is_cvxpys(agents):
    features, labels = (each[agents] for each in svm_data())
    problem, ours = dynsys.examples.SVM(features, labels), svm_optimum(features, labels)
    assert problem.objective(ours) == approx(problem.optimum().value, rel=1e-7)
    assert ours[0, :2] == approx(problem.optimum().x[0, :2], abs=1e-4)
    assert problem.constraint.violation(ours).max() < 1e-9


@pytest.mark.parametrize("scale", [1, 20])
def test_the_optimum_within_boxes_is_cvxpys(scale):
    cost = dynsys.costs.Quadratic(np.ones((3, 2)), -scale * np.arange(6.0).reshape(3, 2))
    problem = dynsys.Problem(
        cost, regularizer=dynsys.prox.Box(-5, np.arange(5.0, 11).reshape(3, 2))
    )
    assert box_qp_optimum(problem) == approx(problem.optimum().x, abs=1e-6)
