"""The Python in the README, the manual and the docstrings runs, and prints what they show."""

import doctest
import importlib
import re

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


def words_and_numbers(text):
    return NUMBER.sub("", text).split(), [float(n.replace(",", "")) for n in NUMBER.findall(text)]


@pytest.mark.parametrize("page", PAGES)
def test_page(page, tmp_path):
    process, printed = run(page, tmp_path)
    assert process.returncode == 0, process.stderr
    assert any(printed)
    assert "AssumptionWarning" not in process.stderr
    assert "RuntimeWarning" not in process.stderr
    for output, expected in zip(printed, shown(page), strict=True):
        if expected is not None:
            (words, numbers), (our_words, our_numbers) = map(words_and_numbers, (output, expected))
            assert words == our_words
            # Another processor rounds differently, and an adaptive solver then takes other steps.
            assert numbers == pytest.approx(our_numbers, rel=0.05, abs=0.011)
    for name in re.findall(r"images/tutorial_(\w+\.png)", (ROOT / page).read_text("utf-8")):
        assert (tmp_path / name).exists()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstrings(name):
    failed, attempted = doctest.testmod(
        importlib.import_module(name), extraglobs={"windfarm": windfarm}
    )
    assert attempted
    assert not failed
