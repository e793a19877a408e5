"""A known book, written in a random dialect, must read back exactly."""

import csv
import datetime as dt
import gzip
import io
import random

import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap.losses import build_book, read_extract

HEADERS = [
    ["event_id", "date", "amount", "business_line", "comment"],
    ["ID Evento", "Fecha contable", "Pérdida neta", "Línea de negocio", "Descripción"],
    ["EVENT_ID", "DATE_ACCOUNTING_1", "TOT_NET_LOSS_AMOUNT", "BUSINESS_LINE_CODE", "TXT"],
]
LINES = {
    "Retail banking": ["Retail Banking", "RB", "banca minorista"],
    "Trading and sales": ["Trading & Sales", "TS", "Negociación y ventas"],
}
COMMENTS = ["", "Total loss, see 12/05", 'He said "no"; twice', "two\nlines", "a|b\tc", "Año 2019: 1.234,5"]
SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]
DATES = [
    *(
        lambda day, pattern=pattern: day.strftime(pattern)
        for pattern in (
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%y 1:05 PM",
            "%d.%m.%Y",
            "%Y%m%d",
            "%b %d, %Y",
            "%d%b%Y",
        )
    ),
    lambda day: f"{day.day} de {SPANISH[day.month - 1]}. de {day.year}",
    lambda day: str((day - dt.date(1899, 12, 30)).days),
]

dialects = st.fixed_dictionaries(
    {
        "header": st.sampled_from(HEADERS),
        "order": st.permutations(range(5)),
        "date": st.sampled_from(DATES),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
        "money": st.sampled_from(["{}", "€{}", "{} EUR", "-{}", "{}-", "({})", "(€ {})"]),
        "separator": st.sampled_from(",;\t|"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "line_end": st.sampled_from(["\n", "\r\n"]),
        "container": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "gzip", "xlsx"]),
        "extras": st.sets(st.sampled_from(["title", "blank", "header again", "total", "footnote"])),
    }
)


def known_book(seed):
    rng = random.Random(seed)
    days = [
        dt.date(2019, 3, 27),
        *(dt.date(2019, 4, 1) + dt.timedelta(rng.randrange(900)) for _ in range(11)),
    ]
    return [
        (f"E{number}", day, int(rng.lognormvariate(11, 3)) + 1, rng.choice(sorted(LINES)))
        for number, day in enumerate(sorted(days))
    ]


def rows_of(events, dialect, rng):
    def money(cents):
        marks = {44: dialect["marks"][0], 46: dialect["marks"][1]}
        return dialect["money"].format(f"{cents // 100:,}.{cents % 100:02}".translate(marks))

    extras = dialect["extras"]
    rows = [
        [id_, dialect["date"](day), money(cents), rng.choice(LINES[line]), rng.choice(COMMENTS)]
        for id_, day, cents, line in events
    ]
    if "header again" in extras:
        rows.insert(6, dialect["header"])
    if "total" in extras:
        rows.append(["TOTAL", "", money(sum(event[2] for event in events)), "", ""])
    rows = [[row[at] for at in dialect["order"]] for row in (dialect["header"], *rows)]
    if "blank" in extras:
        rows.insert(3, [])
    title = [["Loss events, 2019 to 2021"], ["Exported", "2022-01-15"], []] if "title" in extras else []
    return title + rows + ([["Amounts are unaudited, as of 2022."]] if "footnote" in extras else [])


def saved(rows, dialect):
    if dialect["container"] == "xlsx":
        book, buffer = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(buffer)
        return buffer.getvalue()
    text = io.StringIO(newline="")
    options = {
        "delimiter": dialect["separator"],
        "quoting": dialect["quoting"],
        "lineterminator": dialect["line_end"],
    }
    csv.writer(text, **options).writerows(rows)
    if dialect["container"] == "gzip":
        return gzip.compress(text.getvalue().encode())
    return text.getvalue().encode(dialect["container"])


@settings(max_examples=50)
@given(dialect=dialects, seed=st.integers(0, 1000))
def test_a_known_book_reads_back(tmp_path_factory, dialect, seed):
    events, path = known_book(seed), tmp_path_factory.getbasetemp() / "dialect"
    rows = rows_of(events, dialect, random.Random(seed))
    path.write_bytes(saved(rows, dialect))
    extract = read_extract(path)
    book = build_book(extract)
    found = [
        (one.event_id, one.date.date(), one.amount, one.business_line) for one in book.events.itertuples()
    ]
    assert found == [(id_, day, cents / 100, line) for id_, day, cents, line in events]
    assert all(one.event_id in rows[one.row - 1] for one in book.events.itertuples())
    assert book.summary.rows_set_aside == len(dialect["extras"] - {"title", "blank"})
    assert extract.quality.unreadable_rows == book.quality.row_difference == 0
