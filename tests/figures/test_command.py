"""``dynsys figures``: the files that it writes, and the scripts that it hands over."""

import ast
import builtins
import os
import runpy
import subprocess
import symtable
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from PIL import Image

from dynsys.gallery import catalog
from dynsys.gallery.script import standalone

ROOT = Path(__file__).parents[2]
NAMES = catalog.selected([])


def test_the_list_has_a_title_for_each_script(command):
    status, listed, _ = command("figures", "--list")
    rows = dict(line.split(maxsplit=1) for line in listed.splitlines())
    scripts = {path.stem for path in (ROOT / "figures").glob("*.py")}
    assert status == 0
    assert set(rows) == scripts - {"common", "__init__", "__main__"}
    assert rows["thesis_4_6"] == "Thesis 4.6: the 4×3 farm and its links."
    assert command("figures", "--list", "bregman_2", "dgd_c")[1].count("\n") == 2


def test_each_format_is_what_its_suffix_says(command, tmp_path):
    formats = ["--format", "pdf", "--format", "SVG", "--format", "png"]
    status, printed, _ = command("figures", "thesis_4_6", "--out", tmp_path, *formats)
    assert (status, printed) == (0, "thesis_4_6: turbines 12; links 17\n")
    assert len(list(tmp_path.iterdir())) == 3
    pdf = (tmp_path / "thesis_4_6.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert ElementTree.parse(tmp_path / "thesis_4_6.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("dpi", [50, 300])
def test_a_picture_has_its_resolution_and_all_colours(dpi, command, tmp_path):
    command("figures", "thesis_4_6", "--out", tmp_path, "--dpi", dpi)
    with Image.open(tmp_path / "thesis_4_6.png") as picture:
        assert picture.size == pytest.approx((6.8 * dpi, 3.6 * dpi), abs=1)
        assert picture.mode == "RGBA"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["thesis_4_6", "Thesis_4.7"], "no figure Thesis_4.7. Did you mean thesis_4_7?"),
        (["common"], "no figure common"),
        (["thesis_4_6", "--format", "jpg"], "jpg"),
        (["thesis_4_6", "--dpi", 0], "Invalid value"),
        (["thesis_4_6", "--dpi", 10**7], "Lower --dpi"),
    ],
)
def test_bad_input_writes_nothing(arguments, message, command, tmp_path):
    status, _, error = command("figures", *arguments, "--out", tmp_path)
    assert status
    assert message in error
    assert not list(tmp_path.iterdir())


def test_an_edited_script_is_not_replaced(command, tmp_path):
    script = tmp_path / "dgd_2.py"
    for _ in range(2):
        assert command("figures", "dgd_2", "--script", "--out", tmp_path)[0] == 0
    edited = script.read_text("utf-8").replace("0.12", "0.13")
    script.write_text(edited, "utf-8")
    status, _, error = command("figures", "dgd", "--script", "--out", tmp_path)
    assert status == 1
    assert "dgd_2.py exists" in error
    assert list(tmp_path.iterdir()) == [script]
    assert script.read_text("utf-8") == edited


def global_names_read(table):
    own = {
        each.get_name() for each in table.get_symbols() if each.is_global() and each.is_referenced()
    }
    return own.union(*map(global_names_read, table.get_children()))


@pytest.mark.parametrize("name", NAMES)
def test_a_script_defines_what_it_reads_and_no_name_twice(name):
    source = standalone(name, ["png"], 200)
    table = symtable.symtable(source, name, "exec")
    defined = {
        each.get_name() for each in table.get_symbols() if each.is_assigned() or each.is_imported()
    }
    assert global_names_read(table) <= defined | set(vars(builtins))
    assert "from figures" not in source

    body = ast.parse(source).body
    own = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    own += [ast.unparse(node.targets[0]) for node in body if isinstance(node, ast.Assign)]
    assert len(own) == len(set(own))


def test_a_script_has_only_the_set_ups_that_it_needs():
    source = standalone("thesis_4_7", ["png"], 200)
    assert "def thesis_scheme" in source
    assert "FREQUENCIES = " in source
    assert "sensors" not in source
    assert "import discrete" not in source


def test_a_script_draws_the_same_picture_as_the_command(command, tmp_path, monkeypatch, capsys):
    command("figures", "thesis_6_3", "--out", tmp_path / "drawn", "--dpi", 60)
    command("figures", "thesis_6_3", "--out", tmp_path, "--dpi", 60, "--script")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "figures", None)  # as where only the wheel is installed
    monkeypatch.setitem(sys.modules, "figures.common", None)
    runpy.run_path("thesis_6_3.py", run_name="__main__")
    assert "links: 205" in capsys.readouterr().out
    assert Path("thesis_6_3.png").read_bytes() == Path("drawn/thesis_6_3.png").read_bytes()


@pytest.mark.slow
def test_the_module_runs_in_a_checkout(tmp_path):
    arguments = [sys.executable, "-m", "figures", "thesis_5_1", "--out", tmp_path]
    subprocess.run(arguments, cwd=ROOT, env={**os.environ, "PYTHONUTF8": "1"}, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis_5_1.png"]
