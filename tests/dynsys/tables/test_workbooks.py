"""Workbooks: merged cells, formulas and sheets."""

import datetime
import zipfile

import pytest
from openpyxl import Workbook

import dynsys


@pytest.fixture
def read(tmp_path):
    def write(rows, merged=(), saved=None):
        """``saved`` is the value that every formula was saved with."""
        book, path = Workbook(), tmp_path / "t.xlsx"
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(path)
        if saved is not None:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, data in parts.items():
                    for empty in (b"<v />", b"<v/>", b"<v></v>"):
                        data = data.replace(empty, b"<v>%d</v>" % saved)
                    archive.writestr(name, data)
        return dynsys.read_table(path, expect=("x", "y"))

    return write


def test_a_merged_cell_counts_for_all_its_rows(read):
    rows = [["A title"], ["farm", "x", "y"], ["North", 0, 5], [None, 1], ["South", 2, 6]]
    table = read(rows, ["A1:C1", "A3:A4", "C3:C4"])
    assert table.to_pandas().to_dict("list") == {
        "farm": ["North", "North", "South"],
        "x": [0, 1, 2],
        "y": [5, 5, 6],
    }


@pytest.mark.parametrize(
    ("top", "merged"),
    [
        ([["name", "x", "y"], [None, "m", "m"]], ["A1:A2"]),
        ([["name", "Position"], [None, "x", "y"]], ["A1:A2", "B1:C1"]),
    ],
)
def test_headers_over_two_rows(top, merged, read):
    table = read([*top, ["a", 1, 2]], merged)
    assert (table.column("name").text(), table.column("y").numbers(unit="m").tolist()) == (
        ["a"],
        [2],
    )


FORMULAS = [["x", "y", "z"], [1, 2, 3], ["=A2+1", "=B2", 4]]


@pytest.mark.parametrize("saved", [None, 0])
def test_a_formula_without_a_saved_value_is_refused_where_it_is_needed(saved, read):
    table = read(FORMULAS, saved=saved)
    assert table.column("z").numbers().tolist() == [3, 4]
    for ask in (table.column("x").numbers, table.column("x").text):
        with pytest.raises(dynsys.InputError, match=r"row 3, column 1.*no saved value"):
            ask()


def test_a_saved_value_is_read(read):
    assert read(FORMULAS, saved=2).column("x").numbers().tolist() == [1, 2]


def test_dates(read):
    rows = [["x", "y"], *([datetime.datetime(2024, 1, day), 1] for day in (1, 2))]
    assert read(rows).column("x").seconds().tolist() == [0, 86400]


def test_sheets(tmp_path):
    book = Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("New"), 2)):
        sheet.append(["x", "y"])
        sheet.append([value, 0])
    book.save(path := tmp_path / "t.xlsx")
    with pytest.warns(UserWarning, match="--sheet"):
        dynsys.read_table(path)
    assert dynsys.read_table(path, sheet="new").column("x").numbers().tolist() == [2]
    with pytest.raises(dynsys.InputError, match="its sheets are"):
        dynsys.read_table(path, sheet="Old")
