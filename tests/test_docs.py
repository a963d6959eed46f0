"""The Python in the README, the manual and the docstrings runs, and prints what they show."""

import doctest
import importlib
import re
from decimal import Decimal

import pytest

import windfarm
from dynsys.errors import PACKAGES
from tests.manual import PAGES, ROOT, run, shown

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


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
def test_docstrings(name):
    failed, attempted = doctest.testmod(
        importlib.import_module(name), extraglobs={"windfarm": windfarm}
    )
    assert attempted
    assert not failed
