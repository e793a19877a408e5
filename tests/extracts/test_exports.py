"""One known book, as database clients, ledgers and spreadsheets export it."""

import datetime as dt
import json
import os

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from opcap.core.errors import InputError
from opcap.losses import build_book, read_extract
from opcap.tables.source import readable_path
from tests.support import codes

DAYS = [dt.date(2021, 1, 4) + dt.timedelta(23 * step) for step in range(30)]
AMOUNTS = np.random.default_rng(5).lognormal(7, 1, len(DAYS)).round(2).tolist()
BOOK = list(zip(DAYS, AMOUNTS, strict=True))


def rows(pattern, events=BOOK):
    return "".join(pattern.format(day=day, amount=amount) + "\n" for day, amount in events)


def total(events=BOOK):
    return round(sum(amount for _, amount in events), 2)


def by_year(pattern):
    years = ([event for event in BOOK if event[0].year == year] for year in (2021, 2022))
    return "".join(
        pattern.format(year=events[0][0].year, total=total(events), rows=rows("{day},{amount},x", events))
        for events in years
    )


def events(extract):
    return list(zip(extract.postings["date"].dt.date, extract.postings["amount"], strict=True))


PLAIN = rows("{day},{amount},x")
EXPORTS = {
    "SQL client": "Booking date Cause of it  Net loss\n------------ ------------ ----------\n"
    + rows("{day}   a, b and c   {amount:10.2f}")
    + "\n(30 rows affected)\n",
    "underlined title": f"Loss report\n---- ------\ndate,amount,memo\n{PLAIN}",
    "each line one cell": '"date,memo,amount"\n' + rows('"{day},""a, b"",{amount}"'),
    "backslashes": "memo,date,amount\n" + rows(r'"the \"big, 5\" one",{day},{amount}'),
    "yymmdd": "date,amount\n" + rows("{day:%y%m%d},{amount}"),
    "dated totals below": "date,amount,memo\n" + by_year("{rows}{year}-12-31,{total},Total {year}\n"),
    "dated totals above": "date,amount,memo\n" + by_year("{year}-01-01,{total},Total {year}\n{rows}"),
    "balances": f"date,amount,memo\n2021-01-01,90000,Opening balance\n{PLAIN}"
    f"2022-12-31,{90000 + total():.2f},Closing balance as at 31/12/2022\n",
    "balances in place of ids": "id,date,amount\nBrought forward,2021-01-01,90000\n"
    + rows("E{day},{day},{amount}"),
    "a status like a balance": "date,amount,status\n" + rows("{day},{amount},Carried forward"),
    "summary below": f"date,amount,memo\n{PLAIN}\nMonth,Total,\n" + by_year("{year}-12-31,{total},\n"),
    "header in two languages": "date,amount,memo\n"
    + rows("{day},{amount},x", BOOK[:9])
    + "Fecha,Importe,Nota\n"
    + rows("{day},{amount},x", BOOK[9:]),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_the_book_is_read_back(extract_of, kind):
    extract = extract_of(EXPORTS[kind])
    assert events(extract) == BOOK
    assert extract.quality.unreadable_rows == 0


def test_a_second_table_of_other_events_is_refused(extract_of):
    with pytest.raises(InputError, match=r'row 33: another table starts here.*"Amount \(USD\)"'):
        extract_of(f"date,amount,memo\n{PLAIN}\nDate,Amount (USD),\n2022-05-06,12,\n2022-05-07,13,\n")


def test_a_total_that_does_not_add_up_is_kept_and_pointed_out(extract_of):
    extract = extract_of(f"date,amount,memo\n{PLAIN}2022-12-31,999999,Total of all branches\n")
    assert len(extract.postings) == len(BOOK) + 1
    assert any("row 32" in note.text for note in extract.notes if note.code == "total_counted_as_loss")


@pytest.mark.parametrize(
    ("top", "is_scaled"),
    [
        ("date,amount (EUR m)", True),
        ("date,amount_cents", True),
        ("date,amount (mn)", True),
        ("Losses in thousands of euros\n\ndate,amount", True),
        ("Losses (EUR '000)\n\ndate,amount", True),
        ("date,amount\n,EUR 000", True),
        ("Losses above 20 000 in Milan\n\ndate,amount", False),
    ],
)
def test_a_unit_in_a_header_or_title_is_pointed_out_until_it_is_stated(extract_of, top, is_scaled):
    text = f"{top}\n" + rows("{day},{amount}")
    assert ("amounts_scaled" in codes(extract_of(text))) == is_scaled
    assert "amounts_scaled" not in codes(extract_of(text, amount_unit=1000))


@pytest.mark.parametrize(
    ("epoch", "is_doubted"), [("1899-12-30", False), ("1960-01-01", True), ("1970-01-01", True)]
)
def test_days_counted_from_another_start_than_excels_are_pointed_out(extract_of, epoch, is_doubted):
    counted = [((day - dt.date.fromisoformat(epoch)).days, amount) for day, amount in BOOK]
    extract = extract_of("date,amount\n" + rows("{day},{amount}", counted))
    assert ("day_count_assumed" in codes(extract)) == is_doubted


def test_a_month_saved_as_a_number_is_october_at_point_one(extract_of):
    extract = extract_of("date,amount\n2021.01,5\n2021.09,6\n2021.1,7\n2021.11,8\n")
    assert extract.postings["date"].dt.month.tolist() == [1, 9, 10, 11]


def test_currencies_shown_only_by_number_formats_are_not_added_up(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Date", "Amount"])
    formats = {"EUR": "#,##0.00\\ [$€-407]", "GBP": "[$£-809]#,##0.00", "CHF": '"CHF" #,##0'}
    for row, (event, shown) in enumerate(zip(BOOK, formats.values(), strict=False), 2):
        workbook.active.append(event)
        workbook.active.cell(row, 2).number_format = shown
    workbook.save(tmp_path / "losses.xlsx")
    extract = read_extract(tmp_path / "losses.xlsx")
    assert extract.postings["currency"].tolist() == list(formats)
    assert build_book(extract).quality.events_missing_rate == 2


@pytest.mark.parametrize("header", ["id,date,amount,memo", "batch,date,amount,memo"])
def test_losses_described_as_total_are_not_dropped_for_adding_up_by_chance(extract_of, header):
    rng = np.random.default_rng(3)
    amounts = 100 * rng.integers(1, 6, 5000) ** 2
    memos = rng.choice(["Total loss of a van", "Dent"], len(amounts), p=[0.2, 0.8])
    lines = (
        f"E{at},{DAYS[at % 30]},{amount},{memo}\n"
        for at, (amount, memo) in enumerate(zip(amounts, memos, strict=True))
    )
    assert extract_of(f"{header}\n{''.join(lines)}").postings["amount"].tolist() == amounts.tolist()


def test_an_event_with_an_id_stays_though_it_is_carried_forward(extract_of):
    text = "id,date,amount,status\n" + rows("E{day},{day},{amount},Open")
    extract = extract_of(f"{text}E1,2022-12-30,99999,Carried forward\n,2022-12-31,5,Carried forward\n")
    assert extract.postings["amount"].tolist() == [*AMOUNTS, 99999]
    assert "total_counted_as_loss" in codes(extract)


def test_a_file_name_in_latin_1(tmp_path):
    path = tmp_path / os.fsdecode(b"a\xf1o") / os.fsdecode(b"p\xe9rdidas.csv")
    path.parent.mkdir()
    path.write_text("date,amount\n2020-01-15,5\n")
    for given in (path, json.dumps(str(readable_path(path)), ensure_ascii=False).encode().decode()[1:-1]):
        assert read_extract(given).sources[0].name == "pérdidas.csv"


def test_a_workbook_that_counts_its_days_from_1904(tmp_path):
    days = (DAYS[0] - dt.date(1904, 1, 1)).days
    new = openpyxl.Workbook()
    new.epoch = CALENDAR_MAC_1904
    old = xlwt.Workbook()
    old.dates_1904 = True
    sheet = old.add_sheet("Losses")
    for number, row in enumerate([("Date", "Amount"), (days, 5), (days + 0.5, 6)]):
        new.active.append(row)
        sheet.write(number, 0, row[0])
        sheet.write(number, 1, row[1])
    new.active.append((DAYS[1], 7))
    new.save(tmp_path / "new.xlsx")
    old.save(tmp_path / "old.xls")
    assert events(read_extract(tmp_path / "new.xlsx")) == [(DAYS[0], 5), (DAYS[0], 6), (DAYS[1], 7)]
    assert events(read_extract(tmp_path / "old.xls")) == [(DAYS[0], 5), (DAYS[0], 6)]


def test_rows_above_a_repeated_header_are_kept(extract_of):
    pages = (rows('"{day:%b %d, %Y}",{amount},x,y,z', events) for events in (BOOK[:6], BOOK[6:]))
    assert events(extract_of("".join(f"date,amount,a,b,c\n{page}" for page in pages))) == BOOK
