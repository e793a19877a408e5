"""HTML tables and Excel 2003 XML, which many older systems export under the name .xls."""

from html.parser import HTMLParser
from itertools import zip_longest

from opcap.core.errors import InputError
from opcap.tables import limits
from opcap.tables.decoding import to_utf8
from opcap.tables.grid import TextGrid
from opcap.tables.workbook import typed_column


def read_markup(name: str, data: bytes, encoding: str | None) -> list[TextGrid]:
    data, notes = to_utf8(name, data, encoding)
    parser = _Tables(name)
    parser.feed(data.decode())
    if not parser.tables:
        raise InputError(f"{name} is a web page or XML without a table. Export the data as CSV or xlsx.")
    if parser.open_tables > 0:
        raise InputError(f"{name} is cut off: its table never ends. Copy or export it again.")
    grids = []
    for number, (sheet, rows) in enumerate(parser.tables, 1):
        limits.check_shape(name, len(rows), max(map(len, rows), default=0), limits.SHEET_CELLS)
        columns = tuple(typed_column(cells) for cells in zip_longest(*rows, fillvalue=""))
        grids.append(TextGrid(name, columns, sheet or str(number), notes=notes))
    return grids


class _Tables(HTMLParser):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.tables: list[tuple[str | None, list[list[str | float]]]] = []
        self.open_tables = 0
        self._sheet: str | None = None
        self._cell: list[str] | None = None
        self._is_number = False
        self._span = 1

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value or "" for key, value in attrs}
        counts = {key: int(value) for key, value in given.items() if value.isdecimal() and len(value) < 9}
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self._end_cell()
        if tag == "worksheet":
            self._sheet = given.get("name")
        elif tag == "table":
            self.tables.append((self._sheet, []))
            self.open_tables += 1
        elif tag in ("tr", "row") and self.tables:
            self.tables[-1][1].append([])
        elif tag in ("td", "th", "cell") and self.tables and self.tables[-1][1]:
            row = self.tables[-1][1][-1]
            position = max(counts.get("index", 0) - 1, len(row))
            self._span = counts.get("colspan", counts.get("mergeacross", 0) + 1)
            limits.check_shape(self.name, 1, position + self._span)
            row += [""] * (position - len(row))
            self._cell, self._is_number = [], False
        elif tag == "data":
            self._is_number = given.get("type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self._end_cell()
        self.open_tables -= tag == "table"

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell.append(data)

    def _end_cell(self) -> None:
        if self._cell is not None:
            text = " ".join("".join(self._cell).split())
            self.tables[-1][1][-1] += [_number(text) if self._is_number else text, *[""] * (self._span - 1)]
            self._cell = None


def _number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
