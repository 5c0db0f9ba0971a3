import csv
import datetime
import decimal
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakefolio.base.options import Source
from quakefolio.io.tables.spreadsheet import workbook
from quakefolio.io.write_csv import csv_lines, write_csv, write_xlsx
from quakefolio.kernels import compile
from support.table_samples import read

RISKY = [
    "=1+1",
    "+39 06",
    "-x",
    "@SUM(A1)",
    "'=kept",
    "<r><t>x</t></r>",
    "{=1}",
    "http://example.invalid",
    'a,"b"\nc',
    None,
]
TABLE = pa.table(
    {
        "id": [f"{at:03}" for at in range(10)],
        "=name": RISKY,
        "rate": [0.1 + 0.2, -1 / 3, 1e-300, 1.7976931348623157e308, None, 1.234, 5e-324, 2.0, 0.0, -1e22],
        "count": [-3, 2**62 + 1, None, 0, 1, 2, 3, 4, 5, 6],
    }
)


@pytest.mark.parametrize("write", [write_csv, lambda batches, path: write_xlsx({"a": batches}, path)])
def test_what_is_written_reads_back_exactly(tmp_path, write):
    write(iter([TABLE[:0], TABLE[:4], TABLE[4:]]), tmp_path / "out")
    assert read(Source(path=tmp_path / "out"), [])[0].given.to_pydict() == TABLE.to_pydict()


def test_no_csv_text_is_a_formula_and_negative_numbers_stay_numbers(tmp_path):
    write_csv([TABLE, TABLE[:1].set_column(1, "=name", [["\tx"]])], tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["id", "'=name", "rate", "count"]
    assert not any(row["'=name"].startswith(tuple("=+-@\t\r")) for row in rows)
    assert (rows[0]["count"], float(rows[1]["rate"]), rows[4]["rate"]) == ("-3", -1 / 3, "")


@pytest.mark.parametrize("python_steps", [-1, np.inf])
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.floats() | st.integers(-(10**17), 10**17).map(float),
            st.none() | st.floats(width=32),
            st.none() | st.text('aè0 ,"\n', max_size=6),
            st.none() | st.integers(-(2**63), 2**63 - 1),
        ),
        min_size=2,
    )
)
def test_python_s_own_reader_finds_every_cell_to_the_last_bit(python_steps, rows):
    types = pa.float64(), pa.float32(), pa.string(), pa.int64()
    table = pa.table(list(map(pa.array, zip(*rows, strict=True), types)), list("abcd"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compile, "PYTHON_STEPS", python_steps)
        text = b"".join(csv_lines(table[1:])).decode()
    for row, cells in zip(rows[1:], csv.reader(io.StringIO(text, newline="")), strict=True):
        for number, cell, kind in zip(row[:2], cells[:2], (np.float64, np.float32), strict=True):
            is_blank = number is None or np.isnan(number)
            assert cell == "" if is_blank else kind(cell).tobytes() == kind(number).tobytes()
        assert cells[2:] == ["" if value is None else str(value) for value in row[2:]]


def test_whole_numbers_have_no_point_and_an_empty_text_is_no_blank():
    table = pa.table({"a": [12.0, 10.05, -np.inf, 100.0, np.inf], "b": ["", None, "x", 'y"', ""]})
    assert b"".join(csv_lines(table)) == b'12,""\n10.05,\n-inf,"x"\n100,"y"""\ninf,""\n'


@pytest.mark.parametrize(("number", "kind"), [(1e10 - 1, "i"), (1 - 1e10, "i"), (1e10, "f"), (-1e10, "f"), (1e17, "f")])
def test_pandas_infers_the_type_that_it_does_from_pyarrow_s_csv(tmp_path, number, kind):
    table = pa.table({"value": [number]})
    write_csv([table], tmp_path / "ours")
    pyarrow.csv.write_csv(table, tmp_path / "theirs")
    assert [pd.read_csv(tmp_path / name)["value"].dtype.kind for name in ("ours", "theirs")] == [kind, kind]


def test_a_lone_sign_needs_no_guard(tmp_path):
    labels = pa.table({"label": ["-", "+", "A+", "'-", "-1", "-\n1"], "n": range(6)})
    write_csv([labels], tmp_path / "a")
    assert list(pd.read_csv(tmp_path / "a")["label"]) == ["-", "+", "A+", "'-", "'-1", "'-\n1"]
    assert read(Source(path=tmp_path / "a"), [])[0].given == labels


def test_xlsx_holds_characters_that_xml_cannot(tmp_path):
    table = pa.table({"a<&": ["x\x01y", "_x0041_", "a\rb", "&amp;"], "flag": [True, False, None, True]})
    write_xlsx({'"&': [table]}, tmp_path / "a.xlsx")
    assert read(Source(path=tmp_path / "a.xlsx"), [])[0].given["a<&"] == table["a<&"]
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")['"&']
    assert [cell.value for cell in sheet["B"]] == ["flag", True, False, None, True]


def test_only_a_file_that_needs_a_byte_order_mark_has_one(tmp_path):
    write_csv(
        [pa.table({"town": ["Roma"]}), pa.table({"town": ["Forlì"]}), pa.table({"town": ["Agliè"]})], tmp_path / "a"
    )
    assert (tmp_path / "a").read_bytes() == 'town\n"Roma"\n"Forlì"\n"Agliè"\n'.encode("utf-8-sig")
    assert list(pd.read_csv(tmp_path / "a")) == ["town"]


def test_xlsx_text_is_stored_as_text(tmp_path):
    write_xlsx({"by a/b": [TABLE], "BY A_B": [TABLE], "none": []}, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["by a_b", "BY A_B (2)", "none"]
    cells = book["by a_b"]["B"][:-1]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ["=name", *RISKY[:-1]]]
    assert book["by a_b"]["D2"].value == -3


def test_a_long_table_continues_on_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 5)
    write_xlsx({"assets": [TABLE]}, tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames == ["assets", "assets (2)", "assets (3)"]
    assert read(Source(path=tmp_path / "a.xlsx"), [])[0].given.to_pydict() == TABLE.to_pydict()


def test_any_type_of_column_is_written(tmp_path):
    cells = {
        "list": [[1, 2]],
        "struct": [{"a": b"\x01"}],
        "binary": [b"\xff\x00"],
        "date": [datetime.date(2009, 4, 6)],
        "decimal": [decimal.Decimal("-1.50")],
        "class": pa.array(["=A"]).dictionary_encode(),
        "nan": [np.nan],
        "inf": [np.inf],
        "null": [None],
    }
    write_csv([pa.table(cells)], tmp_path / "a.csv")
    write_xlsx({"a": [pa.table(cells)]}, tmp_path / "a.xlsx")
    for name in ("a.csv", "a.xlsx"):
        (row,) = read(Source(path=tmp_path / name), [])[0].given.to_pylist()
        assert list(row.values()) == ["[1, 2]", '{"a": "01"}', "ff00", "2009-04-06", -1.5, "=A", None, "inf", None]
