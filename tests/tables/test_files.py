import bz2
import gzip
import hashlib
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from opcap.core.errors import InputError
from opcap.tables import bulk, limits
from opcap.tables.files import read_grids
from opcap.tables.source import unwrapped

ROWS = [("date", "amount"), ("2020-01-15", "10.5"), ("2020-02-15", "20")]
CSV = b"date,amount\n2020-01-15,10.5\n2020-02-15,20\n"
LONG_CSV = b"id,date,amount,line\n" + b"".join(b"E%d,2020-01-15,%d.5,Retail\n" % (n, n) for n in range(3000))


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "file.dat").write_bytes(data)
        return read_grids(tmp_path / "file.dat", **options)[1][0]

    return read


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(rows, **cells):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(buffer)
    return buffer.getvalue()


def parquet():
    return pd.read_csv(io.BytesIO(CSV)).to_parquet()


FORMATS = {
    "csv": CSV,
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip with metadata": zipped(data=CSV, Metadata_Country=b"x"),
    "utf-16 without a mark": CSV.decode().encode("utf-16-be"),
    "utf-32": CSV.decode().encode("utf-32"),
    "old mac": CSV.replace(b"\n", b"\r"),
    "padded quotes": b'date, "amount"\n2020-01-15, "10.5"\n2020-02-15, "20"',
    "aligned": b"date         amount\n2020-01-15     10.5\n2020-02-15       20\n",
    "parquet": parquet(),
    "xlsx": workbook([ROWS[0], ("2020-01-15", 10.5), ("2020-02-15", 20)]),
    "json lines": b'{"date": "2020-01-15", "amount": 10.5}\n{"amount": 20, "date": "2020-02-15"}\n',
    "json lines of mixed types": b'{"date": "2020-01-15", "amount": 10.5}\n'
    b'{"amount": "20", "date": "2020-02-15"}',
    "json": b'{"n": 2, "data": [{"date": "2020-01-15", "amount": 10.5},\n'
    b'{"date": "2020-02-15", "amount": 20}]}',
    "html": b"<html><table><tr><th>date<th>amount<tr><td>2020-01-15<td><b>10.5</b>"
    b"<tr><td>2020-02-15<td>20</table>",
    "excel 2003 xml": b'<?xml version="1.0"?><Workbook><Worksheet ss:Name="S"><Table>'
    + "".join(
        f"<Row>{''.join(f'<Cell><Data>{cell}</Data></Cell>' for cell in row)}</Row>" for row in ROWS
    ).encode()
    + b"</Table></Worksheet></Workbook>",
}


@pytest.mark.parametrize("kind", FORMATS)
def test_the_content_decides_the_format(read, kind):
    assert read(FORMATS[kind]).top_rows(9) == ROWS


def test_the_hash_is_that_of_the_file_on_disk(tmp_path):
    (tmp_path / "a.gz").write_bytes(FORMATS["gzip"])
    source = read_grids(tmp_path / "a.gz")[0]
    assert (source.sha256, source.size) == (hashlib.sha256(FORMATS["gzip"]).hexdigest(), len(FORMATS["gzip"]))


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Daños físicos €", "cp1252"), ("Błąd płatności", "cp1250"), ("Внутреннее мошенничество", "cp1251")],
)
def test_code_pages_are_guessed_with_a_note_or_stated(read, label, encoding):
    data = f"date;label\n2020-01-15;{label}\n".encode(encoding)
    guessed, stated = read(data), read(data, encoding=encoding)
    assert guessed.top_rows(2)[1][1] == stated.top_rows(2)[1][1] == label
    assert "--encoding" in guessed.notes[0].text
    assert not stated.notes


@pytest.mark.parametrize("odd_lines", [1, 25_000])
def test_odd_lines_keep_their_place(read, odd_lines):
    data = b'Title\n\na,b,c\n1,"two\nlines",3\n' + b"4,5,6\n" * 2000 + b"7,8\n" * odd_lines + b"9,9,9\n"
    rows = read(data).top_rows(30_000)
    assert rows[:4] == [("Title", "", ""), ("", "", ""), ("a", "b", "c"), ("1", "two\nlines", "3")]
    assert rows[-2:] == [("7", "8", ""), ("9", "9", "9")]
    assert len(rows) == 2005 + odd_lines


def test_error_cells_and_uncomputed_formulas_are_not_taken_for_blanks(read):
    grid = read(workbook([ROWS[0], ("2020-01-15", "#REF!"), ("2020-02-15", "=1+1"), ("2020-03-15", 3)]))
    assert grid.columns[1].cells() == ["amount", "#REF!", "=1+1", "3"]


REFUSED = {
    "empty": (b"", "is empty"),
    "only spaces": (b" \r\n\n", "is empty"),
    "only a byte-order mark": (b"\xef\xbb\xbf", "is empty"),
    "random bytes": (np.random.default_rng(0).bytes(5000), "binary"),
    "zeros": (bytes(5000), "binary"),
    "pdf": (b"%PDF-1.7\n1 0 obj\n", "binary"),
    "web page": (b"<!DOCTYPE html><p>Please log in</p>", "without a table"),
    "cut gzip": (gzip.compress(LONG_CSV)[:-100], "cut off"),
    "cut xlsx": (FORMATS["xlsx"][:-200], "cut off"),
    "cut xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "cut off"),
    "cut parquet": (FORMATS["parquet"][:-20], "cut off"),
    "cut json lines": (FORMATS["json lines"][:-9], "cut off"),
    "cut csv": (LONG_CSV[:-11], "cut off"),
    "cut csv, in a quote": (LONG_CSV + b'E9,2020-01-15,5.5,"Ret', "cut off"),
    "cut html": (FORMATS["html"][:-12], "cut off"),
    "stray quote": (LONG_CSV[:2000].replace(b"20.5,Retail", b'20.5,"Retail') + b"\n", "never closed"),
    "two stray quotes": (
        LONG_CSV.replace(b",20.5,R", b',20.5,"R').replace(b",22.5,R", b',22.5,"R'),
        "never closed",
    ),
    "long cell": (CSV + b"x" * 120_000 + b",1\n", "longer than the limit"),
    "long line": (b"x," * 3_000_000, "line longer than the limit"),
    "many columns": (b"x," * 6000 + b"\n" + b"1," * 6000 + b"\n", "over 5,000 columns"),
    "far cell": (workbook(ROWS, GJH1000000=1), "limit is 50,000,000 cells"),
    "two tables in a zip": (zipped(a=CSV, b=CSV), "2 tables"),
    "deep json": (b'{"a":' * 100_000, "cut off or damaged"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_broken_files_are_refused_by_name(read, kind):
    data, cause = REFUSED[kind]
    with pytest.raises(InputError, match=f"file.dat.*{cause}"):
        read(data)


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(a=data), lambda data: zipped(**{"xl/a.xml": data})]
)
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(read, pack):
    with pytest.raises(InputError, match="unpacks to over"):
        read(pack(b"0" * (limits.ALWAYS_UNPACKED + limits.MEGABYTE)))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data)])
def test_content_that_is_measured_before_it_is_kept_comes_out_whole(pack, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 1000)
    monkeypatch.setattr(limits, "MEGABYTE", 100)
    assert unwrapped("file.dat", pack(LONG_CSV)) == LONG_CSV


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 2,048 MB"):
        read_grids(tmp_path / "big.csv")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_grids(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_grids(tmp_path)


@given(st.lists(st.lists(st.text("ab \u00a0é", max_size=12), max_size=6), max_size=3), st.integers(0, 2))
def test_whole_column_shortcuts_agree_with_looking_at_each_cell(chunks, skipped):
    text = pa.chunked_array(chunks, pa.string())[skipped:]
    cells = text.to_pylist()
    assert bulk.may_repeat(text).tolist() == [cells.count(cell) > 1 for cell in cells]
    assert bulk.may_be_padded(text) or all(cell == cell.strip() for cell in cells)
    assert bulk.occurs(text, "ab") or not any("ab" in cell for cell in cells)
    assert bulk.take(text, np.arange(0, len(cells), 2)).to_pylist() == cells[::2]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(sorted(FORMATS)), st.floats(0, 1), st.binary(max_size=4), st.integers(0, 30))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, kind, where, inserted, removed):
    data = FORMATS[kind]
    at = int(where * len(data))
    try:
        grid = read(data[:at] + inserted + data[at + removed :])
    except InputError as error:
        assert "file.dat" in str(error)
    else:
        assert len(grid.top_rows(99)) == len(grid)
