"""Which rows are the header and the data; packed files; and the limits."""

import gzip

import pytest

import dynsys
from dynsys.tables import limits


@pytest.fixture
def read(tmp_path):
    def write(content, **options):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return dynsys.read_table(tmp_path / "t", **{"expect": ("east", "north")} | options)

    return write


@pytest.mark.parametrize(
    "text",
    [
        "east,north\n1,2\n3,4",
        "east|north\n---|---\n1|2\n3|4\n",
        "sep=;\neast;north\n1;2\n3;4\n",
        "east north\n 1   2\n 3\t4 # moved\n",
        "east [m] north [m]\n1 2\n3 4\n",
        "east,north\nm,m\n1,2\n3,4\n",
        "east,north\nTS,m\n,\n1,2\n3,4\n",
        "A survey, of 2024\nby us\n\neast,north\n1,2\n3,4\n\nAll in metres\n",
        "# east, north\n# m, m\n1,2\n3,4\n",
        "east,north\n1,2\neast,north\n3,4\n",
        'note,east,north\n"two\nlines, one cell",1,2\nb,3,4\n',
        ",east,north\n0,1,2\n1,3,4\n",
        gzip.compress(b"east,north\n1,2\n", mtime=0) + gzip.compress(b"3,4\n", mtime=0),
    ],
)
def test_the_same_table(text, read):
    table = read(text)
    assert [table.column(name).numbers().tolist() for name in ("east", "north")] == [[1, 3], [2, 4]]


def test_without_a_header_and_with_one_of_numbers(read):
    assert (read("1,2\n3,4\n").has_header, len(read("1,2\n3,4\n"))) == (False, 2)
    assert read("1,2\n3,4\n", header=True).to_pandas().to_dict("list") == {"1": [3], "2": [4]}


def test_selected_rows_keep_their_numbers(read):
    column = read("east,north\n1,2\n3,4\n5,x\n").select([True, False, True]).column("north")
    with pytest.raises(dynsys.InputError, match="row 4, column 2"):
        column.numbers()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("east,north\n1,2\n3,4,5\n", "row 3.*3 cells"),
        ('east,north\n1,"2\n3,4\n', "never closed"),
        ("east,north\n", "no rows"),
        ("east,East\n1,2\n", "no column named 'north'"),
        ("<?xml version='1.0'?>", "XML"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x89HDF\r\n\x1a\n", "netCDF"),
        (gzip.compress(b"east,north\n1,2\n", mtime=0)[:-6], "damaged gzip"),
    ],
)
def test_refusals(content, message, read):
    with pytest.raises(dynsys.InputError, match=message):
        read(content).column("north")


def test_the_limit_on_size_holds_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(dynsys.InputError, match=r"limit of 0\.1 MB"):
        read(gzip.compress(b"1,2\n" * 30_000, mtime=0))


@pytest.mark.parametrize(
    ("text", "limit"),
    [("1\n" * 2_000_001, "rows"), ("1," * 20_002, "columns")],
    ids=["rows", "columns"],
)
def test_other_limits(text, limit, read):
    with pytest.raises(dynsys.InputError, match=f"limit of .* {limit}"):
        read(text)
