"""Workbooks are read back with two independent readers."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from opcap.report import sheet_rows, spreadsheets
from opcap.report.spreadsheets import write_workbook


def test_every_kind_of_column_comes_back_with_its_type(tmp_path):
    table = pd.DataFrame(
        {
            "text": ["=1+1", " <a> & b ", None],
            "label": pd.Categorical(["x", None, "http://y"]),
            "whole": [1, -2, 2**40],
            "amount": [0.1 + 0.2, np.nan, np.inf],
            "flag": [True, False, True],
            "maybe": [None, True, False],
            "day": pd.to_datetime(["2024-02-29", None, "1850-01-01"]),
            "date": [dt.date(1999, 12, 31), None, dt.date(2300, 1, 1)],
            "nothing": [None] * 3,
        }
    )
    write_workbook({"all": table, "empty": table[:0]}, tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert {column[0]: column[1:] for column in book["all"].iter_cols(values_only=True)} == {
        "text": ("=1+1", " <a> & b ", None),
        "label": ("x", None, "http://y"),
        "whole": (1, -2, 2**40),
        "amount": (0.1 + 0.2, None, "inf"),
        "flag": (True, False, True),
        "maybe": (None, True, False),
        "day": (dt.datetime(2024, 2, 29), None, "1850-01-01"),
        "date": (dt.datetime(1999, 12, 31), None, dt.datetime(2300, 1, 1)),
        "nothing": (None, None, None),
    }
    assert book["all"]["A2"].data_type == "s" and book["all"]["G2"].number_format == "yyyy-mm-dd"
    assert list(book["empty"].values) == [tuple(table)]


@given(
    st.lists(st.text(min_size=1) | st.sampled_from(["_x0041_", "_x0041_x0042_", "a\r\nb", "]]>"]), min_size=1)
)
def test_any_text_comes_back_as_it_was(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("book") / "book.xlsx"
    write_workbook({"texts": pd.DataFrame({"text": texts})}, path)
    rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert [cell for (cell,) in rows[1:]] == texts


def test_a_long_table_goes_on_in_further_sheets_with_no_row_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 100)
    monkeypatch.setattr(sheet_rows, "_ROWS_AT_ONCE", 30)
    write_workbook({"events": pd.DataFrame({"number": range(250)})}, tmp_path / "book.xlsx")
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None, engine="openpyxl")
    assert list(sheets) == ["events", "events 2", "events 3"]
    assert pd.concat(sheets.values())["number"].tolist() == list(range(250))
