import pytest

import dynsys

CLEAN = "site,wind speed,height\nRødsand,7.5,1200\nNysted,8.25,90\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        ("Measurements of 2024\n\n# by mast\n" + CLEAN.replace("\nN", "\n,,\n\nN"), "utf-8"),
        ("SITE, Wind_Speed [km/h] ,note,Height (m)\nRødsand,27,a,1200\nNysted,29.7,b,90", "utf-8"),
    ],
)
def test_a_file_as_people_save_it(text, encoding, tmp_path):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    table = dynsys.read_table(tmp_path / "t.csv")
    assert table.column("wind speed").numbers(unit="m/s") == pytest.approx([7.5, 8.25])
    assert table.column("height").numbers().tolist() == [1200, 90]
    assert table.column("site").text() == ["Rødsand", "Nysted"]


@pytest.mark.parametrize("cell", ["8.2.5", "", "inf"])
def test_a_bad_cell_is_given_by_file_row_and_column(cell, tmp_path):
    (tmp_path / "t.csv").write_text("# note\n" + CLEAN.replace("8.25", cell), "utf-8")
    with pytest.raises(dynsys.InputError, match=r"t\.csv, row 4, column.*wind speed"):
        dynsys.read_table(tmp_path / "t.csv").column("wind speed").numbers()


@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02\xff" * 50, b"PK\x03\x04broken"])
def test_what_is_no_table(content, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(dynsys.InputError, match=r"t\.csv"):
        dynsys.read_table(tmp_path / "t.csv")
