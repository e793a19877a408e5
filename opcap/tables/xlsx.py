"""An xlsx file's own XML: its size before it is loaded, and what users see in cells that loading drops."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

from opcap.tables import limits
from opcap.tables.currencies import currency_of
from opcap.tables.source import UNPACKING_ERRORS, unpack

_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_LAST_CELL = re.compile(rb'(?s:.*) r="[A-Z]+(\d+)"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
_UNCOMPUTED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_STYLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]* s="(\d+)"[^>/]*>')
_FORMAT_TEXT = re.compile(r'\[\$([^\]-]*)[^\]]*\]|"([^"]*)"|((?:\\.)+|[$€£¥])')


@dataclass(frozen=True)
class Unloaded:
    """What the workbook loader leaves out of a sheet, as texts by row and column, counted from 0."""

    #: Errors such as #REF!, and formulas never computed, which would load as blanks.
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    #: The currency in each cell's number format, if the workbook has several.
    currencies: dict[tuple[int, int], str] = field(default_factory=dict)


def inspect(name: str, data: bytes) -> dict[str, Unloaded]:
    """Find each sheet's error cells and currency formats. A workbook past the limits is refused."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(name, sum(member.file_size for member in archive.infolist()), len(data))
        styles, found = _currency_styles(_part(archive, "xl/styles.xml")), {}
        for member in archive.infolist():
            # Reading a member to its end also proves that its declared size is true.
            pieces = unpack(name, archive.open(member), lambda: len(data))
            sheet = _scan(name, (piece for piece in pieces if "sheets/" in member.filename), styles)
            found[PurePosixPath(member.filename).name] = sheet
        book, links = _part(archive, "xl/workbook.xml"), _part(archive, "xl/_rels/workbook.xml.rels")
    parts = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    return {
        sheet.get("name", ""): found.get(parts.get(value, ""), Unloaded())
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def counts_from_1904(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        settings = _part(archive, "xl/workbook.xml").iterfind("{*}workbookPr")
    return any(one.get("date1904", "").lower() in ("1", "true") for one in settings)


def _part(archive: zipfile.ZipFile, path: str) -> ElementTree.Element:
    """One file inside the workbook.

    Empty where it is absent, as in xlsb and ods files. Damage is for the loader to report.
    """
    try:
        with archive.open(path) as member:
            return ElementTree.fromstring(member.read(16 * limits.MEGABYTE))
    except (KeyError, ElementTree.ParseError, *UNPACKING_ERRORS):
        return ElementTree.Element("absent")


def _currency_styles(styles: ElementTree.Element) -> dict[bytes, str]:
    formats = {}
    for one in styles.iterfind("{*}numFmts/{*}numFmt"):
        texts = (
            "".join(groups).replace("\\", "") for groups in _FORMAT_TEXT.findall(one.get("formatCode", ""))
        )
        formats[one.get("numFmtId")] = next(filter(None, map(currency_of, texts)), None)
    by_style = {
        str(number).encode(): currency
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (currency := formats.get(style.get("numFmtId")))
    }
    return by_style if len(set(by_style.values())) > 1 else {}


def _scan(name: str, pieces: Iterator[bytes], styles: dict[bytes, str]) -> Unloaded:
    found = Unloaded()
    rows, columns, overlap = 0, 1, b""
    for piece in pieces:
        xml, overlap = overlap + piece, piece[-1000:]
        columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(xml)))])
        rows = max(rows, int(last[1]) if (last := _LAST_CELL.match(xml)) else 0)
        limits.check_shape(name, rows, columns, limits.SHEET_CELLS)
        for hint, pattern, prefix in ((b't="e"', _ERROR_CELL, ""), (b"<f>", _UNCOMPUTED_CELL, "=")):
            for cell in pattern.finditer(xml) if hint in xml else ():
                if b't="str"' not in cell[0]:  # A formula may well compute to empty text.
                    found.errors[_place(cell)] = prefix + cell[3].decode(errors="replace")
        for cell in _STYLED_CELL.finditer(xml) if styles else ():
            if cell[3] in styles:
                found.currencies[_place(cell)] = styles[cell[3]]
    return found


def _place(cell: re.Match[bytes]) -> tuple[int, int]:
    return int(cell[2]) - 1, _column_number(cell[1]) - 1


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
