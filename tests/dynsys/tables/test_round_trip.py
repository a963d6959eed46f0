"""What we write reads back whole, and a well-formed table is split where its writer split it."""

import csv
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dynsys
from dynsys.results.csv import write_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

#: Pieces that mean something to the reader.
PIECES = [
    *"#%!,;|'\"=+-@:.[](){}",
    *["//", "---", "___", "1", "2", "12", "007", "1,5", "1.234", "1e3", "NA", "nan", "inf", "null"],
    *["m", "kW", "TS", "mean", "Total", "x", "name", "sep=;", "<html"],
    *[" ", " ", "  ", "\t", "\n", "\r", "\0", "\ufeff", "\xa0", "Row", "é", "11 Mar 2023 22:00"],
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=6).map("".join) | st.text(max_size=8)
NUMBER = st.floats() | st.integers(-3000, 3000).map(lambda n: n / 1000) | st.integers(0, 9)
MANY = settings(max_examples=10 * settings.default.max_examples)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "t.csv"


def rows_of(*cells):
    return st.lists(st.tuples(*cells), min_size=1, max_size=5)


@MANY
@given(rows_of(TEXT, NUMBER, NUMBER, TEXT), st.permutations(range(4)), st.integers(2, 4), TEXT)
def test_any_names_and_numbers_read_back(path, rows, order, width, name):
    # Only its reader can know a header whose names are numbers, so each name has a letter.
    frame = pd.DataFrame(rows, columns=["name", "x", f"{name}y", "note"])
    frame = frame.iloc[:, [k for k in order if k < width]]
    write_csv(frame, path)
    table = dynsys.read_table(path)
    assert [column.name for column in table.columns] == list(frame)
    for column, written in zip(table.columns, frame, strict=True):
        if written in ("name", "note"):
            assert column.text() == frame[written].tolist()
        elif frame[written].notna().any():
            alone = replace(table, columns=[column]).to_pandas()
            assert_array_equal(alone[written], frame[written])


@MANY
@given(st.sampled_from(",;\t|"), rows_of(TEXT, TEXT), st.permutations(range(4)), st.data())
def test_the_separator_is_found_whatever_the_text_holds(path, separator, texts, order, data):
    # In a file that another program wrote, these would be a comment, or no text at all.
    texts = [[" ".join(filter(str.isprintable, cell.split())) for cell in row] for row in texts]
    texts = [[cell.lstrip("#%/!' ").replace(" #", "#") for cell in row] for row in texts]
    numbers = [data.draw(st.tuples(st.integers(-9, 999), st.floats(0, 99))) for _ in texts]
    header = data.draw(st.sampled_from([["a", "b", "x", "y"], ["site name", "a, b", "x;y", "y|z"]]))
    rows = [header, *([*text, *pair] for text, pair in zip(texts, numbers, strict=True))]
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(data.draw(st.sampled_from(["", "", "A survey of the site, by us\n\n"])))
        writer = csv.writer(file, delimiter=separator, quoting=quoting)
        writer.writerows([row[k] for k in order] for row in rows)
    table = dynsys.read_table(path)
    columns = [table.columns[order.index(k)] for k in range(4)]
    assert [column.name for column in columns] == header
    assert [list(row) for row in zip(*(c.text() for c in columns[:2]), strict=True)] == texts
    assert_array_equal(np.transpose([column.numbers() for column in columns[2:]]), numbers)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("x,y,name\n0,0,Row 1 Pos 1\n560,0,Row 1 Pos 2\n", ["Row 1 Pos 1", "Row 1 Pos 2"]),
        ("0,0,Row 1 Pos 1 2\n560,0,Row 1 Pos 2 2\n", ["Row 1 Pos 1 2", "Row 1 Pos 2 2"]),
        ("t,v,flag\n11 Mar 2023 22:00,7\n11 Mar 2023 23:00,8,ok\n", ["", "ok"]),
        ("turbine name,x\nRow 1,5\nRow 2,7\n", ["5", "7"]),
        ("x,y,note\n0,0,a;1;2\n5,0,b;3;4\n", ["a;1;2", "b;3;4"]),
        ('x y note\n0 0 "a, 1, b"\n5 0 "c ""2"""\n', ["a, 1, b", 'c "2"']),
        ("x y note\n0 0 a;1\n5 0 b;2\n", ["a;1", "b;2"]),
        ("# x,y,note\n0,0,a; 1; 2\n5,0,b; 3; 4\n", ["a; 1; 2", "b; 3; 4"]),
        ("x, y, note\n0,0,a; 1; 2\n5,0,b; 3; 4\n", ["a; 1; 2", "b; 3; 4"]),
        ("x,y,note,\n0,0,a; 1\n5,0,b; 3\n7,0\n", ["a; 1", "b; 3", ""]),
        ("North,May,draft\n0,5;10,5\n1,5;20,5\n", ["10,5", "20,5"]),
        ("x y\n1,5 2,5\n3,5 4\n", ["2,5", "4"]),
        ("x,m y,m\n1,5 2,5\n3,5 4,5\n", ["2,5", "4,5"]),
        ("t;v, m/s;flag\n0;1,5\n1;2,5\n2;3,5;ok\n", ["", "", "ok"]),
        ("Step response, run 2\nt y\n0 1,5\n1 2,5\n", ["1,5", "2,5"]),
        ("Curve V80, 1,225 kg/m3\n0,0 1,5\n0,1 2,5\n", ["1,5", "2,5"]),
        ("Site A, 2024\nx y z\n702 868 11,9\n45 390 77,7\n", ["11,9", "77,7"]),
        ("Horns Rev\n1, 2\n3, 4\n", ["2", "4"]),
        ("name,x\n1 #b,0\nc,5\n", ["0", "5"]),
        (f"note,x\n{'word 1 ' * 900},0\n{'word 2 ' * 900},5\n", ["0", "5"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_text_that_looks_like_another_dialect(path, text, last):
    path.write_text(text)
    assert dynsys.read_table(path).columns[-1].text() == last


@pytest.mark.parametrize("last", ["B", "#B", "Total"])
def test_other_programs_read_the_same_names(last, tmp_path):
    frame = pd.DataFrame({"name": ["A 1", last], "x": [0.5, 2.0]})
    for name in ("t.csv", "t.csv.gz", "t.zip"):
        write_csv(frame, tmp_path / name)
        assert pd.read_csv(tmp_path / name).equals(frame)
    assert dynsys.read_table(tmp_path / "t.csv.gz").to_pandas().equals(frame)


def test_a_row_that_is_skipped_as_a_comment_is_reported(path, caplog):
    path.write_text("name,x,y\n# in metres\nA,0,0\n#B2,500,0\nC,1000,0\n")
    with caplog.at_level(logging.INFO, "dynsys"):
        assert dynsys.read_table(path).column("name").text() == ["A", "C"]
    assert "skipped as comments: row 4." in caplog.text
