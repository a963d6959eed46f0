"""The Python in the README, the manual and the docstrings runs, and prints what they show."""

import doctest
import importlib
import inspect
import re
from decimal import Decimal

import pytest

from dynsys.errors import PACKAGES
from tests.manual import PAGES, ROOT, run, shown
from tests.test_public_api import EXPORTED

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
MAIN_NAMES = {
    "dynsys": """
        Equations Block Event Signal connect feedback simulate System Trajectory steady_state
        stability_limit follow Network RandomLinks Problem sweep load read_table
        graphs.random_edges graphs.random_geometric costs.Quadratic costs.LeastSquares costs.Huber
        costs.Logistic costs.Custom prox.L1 prox.Box prox.Ball prox.Simplex cones.Constraint
        cones.SecondOrder cones.Cone links.Gossip links.Messages links.Sequence
    """,
    "plants": """
        StaticMap ODE from_control Lag Actuated Filtered Delayed Noisy QuadraticGame SourceSeekers
        WienerHammerstein
    """,
    "schemes": """
        BasicDSPA HighOrderDSPA SampledDSPA LocalDSPA NewtonSeeking TableLearning LookupTable
        Sinusoids frequencies tune AverageConsensus DynamicAverageConsensus PIConsensus
        PrimalDualFlow GradientFlow TrackingFlow SaddlePointFlow Messages Switching AveragedLoop
        predict_equilibrium
    """,
    "discrete": """
        solve compare tune rate stability_limit Algorithm DGD EXTRA AugDGM DFBBS IDFBBS
        CoupledPrimalDual
    """,
    "windfarm": """
        Farm load load_turbine Turbine ParkPlant SteadyPlant DynamicPlant Wake WindRose WindSeries
        seek simulate annual_energy optimal_table
    """,
}


def agree(printed, shown):
    """Whether two texts have the same words, and numbers as close as two processors give them."""
    if NUMBER.sub("", printed).split() != NUMBER.sub("", shown).split():
        return False
    ours, theirs = NUMBER.findall(printed), NUMBER.findall(shown)
    return len(ours) == len(theirs) and all(map(numbers_agree, ours, theirs))


def numbers_agree(printed, shown):
    """Another processor rounds differently, and an adaptive solver then takes other steps.

    So a number may be off by 5%. A decimal may also round the other way, by one in its last place,
    if that is the second or a later one. A page must not show what is only rounding error.
    """
    printed, shown = (Decimal(text.replace(",", "")) for text in (printed, shown))
    last_place = min(printed.as_tuple().exponent, shown.as_tuple().exponent, -2)
    return abs(printed - shown) <= max(abs(shown) / 20, Decimal(10) ** last_place)


@pytest.mark.parametrize(
    ("printed", "shown", "expected"),
    [
        ("error 1.0e-02", "error 1.0e-10", False),
        ("error 1e-10", "error 1e-02", False),
        ("error 3.0e-10", "error 1.0e-10", False),
        ("error 0.001", "error 0.009", False),
        ("error 0.01", "error 0.0001", False),
        ("θ = 1.2", "θ = 1.1", False),
        ("x = 1 2", "x = 1", False),
        ("settled: False", "settled: True", False),
        ("error 1.1e-10", "error 1.0e-10", True),
        ("[0.15 -0.00]", "[0.14 0.01]", True),
        ("after 1,900 iterations", "after 1,884 iterations", True),
    ],
)
def test_what_counts_as_the_same_output(printed, shown, expected):
    assert agree(printed, shown) == expected


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_page(page, tmp_path):
    process, printed = run(page, tmp_path)
    assert process.returncode == 0, process.stderr
    assert any(printed)
    assert "AssumptionWarning" not in process.stderr
    assert "RuntimeWarning" not in process.stderr
    for output, expected in zip(printed, shown(page), strict=True):
        if expected is not None:
            assert agree(output, expected), f"It printed\n{output}\nbut shows\n{expected}"
    for name in re.findall(r"images/tutorial_(\w+\.png)", (ROOT / page).read_text("utf-8")):
        assert (tmp_path / name).exists()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstrings(name, tmp_path, monkeypatch):
    """Each starts with no names, as in a fresh interpreter, and leaves no file behind."""
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    failed, attempted = doctest.testmod(module, globs={"__name__": "__main__"})
    assert attempted
    assert not failed
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", PACKAGES)
def test_the_main_names_have_examples_that_show_a_result(package):
    without = []
    for name in MAIN_NAMES[package].split():
        # Not inspect.getdoc, which would accept the example of a base class.
        docstring = inspect.cleandoc(EXPORTED[f"{package}.{name}"].__doc__)
        section = docstring.partition("\nExamples\n--------\n")[2]
        if not any(example.want for example in doctest.DocTestParser().get_examples(section)):
            without.append(name)
    assert not without
