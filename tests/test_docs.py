"""The Python in the README and the manual runs, a page at a time."""

import subprocess
import sys

import pytest

from tests.manual import PAGES


@pytest.mark.parametrize("page", PAGES)
def test_page(page, tmp_path, monkeypatch):
    (tmp_path / "page.py").write_text(PAGES[page], "utf-8")
    monkeypatch.setenv("MPLBACKEND", "agg")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout
    assert "AssumptionWarning" not in run.stderr
    assert "RuntimeWarning" not in run.stderr
