"""Layouts, headers and rows of loss files."""

import datetime as dt
import io
import json
from decimal import Decimal

import duckdb
import openpyxl
import pandas as pd
import pytest
import xlwt

from opcap.core.errors import InputError
from opcap.extracts.extract import POSTING_COLUMNS
from opcap.losses import Extract, LossSettings, build_book, merge_increments, read_extract
from tests.support import codes


def reasons(extract):
    return dict(zip(extract.set_aside["row"], extract.set_aside["reason"], strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "EVENT_ID;DATE_ACCOUNTING_1;TOT_NET_LOSS_AMOUNT;BUSINESS_LINE_CODE;RISK_TYPE_L1_CODE",
        "Código del evento;Fecha de contabilización;Pérdida neta;Línea de negocio;Tipo de evento",
        "Reference ID number;Date of accounting;Gross loss net of direct recoveries;Business Line;Event Type",
        "ID_EVENTO;FECHA_CONTABLE;IMPORTE_NETO;COD_LINEA_NEGOCIO;COD_TIPO_EVENTO",
        "eventId;bookingDate (yyyy-mm-dd);NetLoss(EUR);businessLine;event-type",
        'ev.EVENT_ID;"Accounting\ndate";Loss, net €;LOB;Risk category',
    ],
)
def test_headers(extract_of, header):
    extract = extract_of(f"{header}\nA;2020-01-15;5;RB;Fraude externo\n")
    posting = extract.postings.iloc[0]
    assert tuple(extract.postings) == POSTING_COLUMNS
    assert (posting.event_id, posting.date, posting.amount) == ("A", pd.Timestamp("2020-01-15"), 5)
    assert (posting.business_line, posting.event_type) == ("Retail banking", "External fraud")
    assert not extract.notes


def test_rival_columns_are_shown_with_their_option(extract_of):
    text = "date,Amount (EUR),Amount (USD)\n2020-01-15,5,6\n"
    with pytest.raises(
        InputError, match=r'(?s)--column "amount=Amount \(EUR\)".*--column "amount=Amount \(USD\)"'
    ):
        extract_of(text)
    chosen = extract_of(text, columns={"amount": "amount (usd)"})
    assert (chosen.postings["amount"][0], chosen.currencies) == (6, ("USD",))
    with pytest.raises(InputError, match=r'no column "Loss".*"Amount \(EUR\)"'):
        extract_of(text, columns={"amount": "Loss"})


@pytest.mark.parametrize("header", ["Net Loss (Barrels)", "Potential loss", "Customers"])
def test_a_table_without_an_amount_is_returned_for_the_gate_to_stop(extract_of, header):
    extract = extract_of(f"date,{header}\n2020-01-15,5\n2020-01-16,6\n")
    assert extract.quality.missing_fields == ("amount",)
    assert header in extract.quality.missing_fields_remedy
    assert (len(extract.postings), len(extract.set_aside), extract.quality.rows) == (0, 2, 2)
    assert build_book(extract).summary.events == 0


def test_a_file_without_a_header_is_read_by_column_number(extract_of):
    text = "2020-01-15,5\n2020-01-16,6\n"
    assert extract_of(text).quality.missing_fields == ("date", "amount")
    assert extract_of(text, columns={"date": "1", "amount": "column 2"}).postings["amount"].tolist() == [5, 6]


def test_a_printed_report_gives_only_its_events_with_their_row_numbers(extract_of):
    extract = extract_of("""
        Operational losses, 2020
        Date:;31.12.2020

        Id;Date;Business line;Amount
        ;;;EUR
        A;15.01.2020;Retail;100,00
        B;16.01.2020;Retail;200,00
        ;31.01.2020;Retail Total;300,00

        Id;Date;Business line;Amount
        Cards
        C;17.01.2020;Cards;50,00
        D;18.01.2020;Cards;25,00
        ;;;75,00
        Grand total;31.12.2020;;375,00
        ;Average;;93,75
        * Source: general ledger; run 12
        """)
    assert dict(zip(extract.postings["row"], extract.postings["amount"], strict=True)) == {
        6: 100,
        7: 200,
        12: 50,
        13: 25,
    }
    assert reasons(extract) == {
        **dict.fromkeys([5, 11, 17], "note or heading"),
        **dict.fromkeys([8, 14, 15, 16], "total row"),
        10: "repeated header",
    }
    assert (extract.quality.rows, extract.quality.unreadable_rows) == (12, 0)


def test_an_unmarked_dated_total_is_no_event_but_a_total_loss_is(extract_of):
    rows = "".join(f"Total loss of van,2020-01-{day},{day}\n" for day in range(10, 25))
    extract = extract_of(f"what,date,amount\n{rows},2020-12-31,255\n")
    assert (len(extract.postings), reasons(extract)) == (15, {17: "total row"})


def test_export_details_that_look_like_a_header_are_not_taken_for_it(extract_of):
    extract = extract_of("Report date,Amount in\nBank X,EUR\n\nDate,Amount\n2020-01-15,5\n")
    assert extract.sources[0].columns == {"date": "Date", "amount": "Amount"}


@pytest.mark.parametrize(
    ("header", "ending"), [("date,amount", ""), ("date,amount,", ","), ("date,amount,memo", "")]
)
def test_an_unquoted_thousands_comma_never_gives_a_smaller_loss(extract_of, header, ending):
    extract = extract_of(f"{header}\n2020-01-15,1,234.56\n2020-01-16,22.5{ending}\n2020-01-17,3{ending}\n")
    assert reasons(extract) == {2: "malformed row"}


@pytest.mark.parametrize(
    ("text", "date"),
    [("Year,Month,Loss\n2020,7,5", "2020-07-01"), ("Día,Mes,Año,Importe\n4,Julio,2020,5", "2020-07-04")],
)
def test_a_date_spread_over_several_columns(extract_of, text, date):
    assert extract_of(f"{text}\n").postings["date"].tolist() == [pd.Timestamp(date)]


def test_a_header_on_two_rows(extract_of):
    extract = extract_of("Event,,Loss,\nId,Date,Gross,Recovery\nA,2020-01-15,100,30\n")
    assert extract.postings[["event_id", "amount", "row"]].to_numpy().tolist() == [["A", 70, 3]]


def test_row_names_written_by_r(extract_of):
    assert extract_of('"date";"loss"\n"1";2020-01-15;5\n"2";2020-01-16;6\n').postings["amount"].tolist() == [
        5,
        6,
    ]


def test_unreadable_rows_are_counted_with_their_money(extract_of):
    extract = extract_of("""
        date,amount,line
        2020-01-15,700,a
        someday,100,a
        ,50,a
        2020-01-17,about 150,a
        2020-01-18,0,234.50,a
        2020-01-19;5;a
        unknown,unknown,a
        2020-01-20,-,a
        2020-01-21,0,a
        """)
    assert reasons(extract) == {
        3: "unreadable date",
        4: "missing date",
        5: "unreadable amount",
        6: "malformed row",
        7: "malformed row",
        8: "unreadable amount",
        9: "blank amount",
        10: "zero amount",
    }
    assert extract.quality.unreadable_rows == 6
    assert extract.quality.unreadable_money_share == pytest.approx(0.3)
    assert "row 5" in extract.quality.unreadable_examples[0]
    assert "about 150" in extract.quality.unreadable_examples[0]


@pytest.mark.parametrize("cell", ["2019", "1905-07-11", "1900-01-01", "2019-05"])
def test_a_year_among_full_dates_is_never_1905(extract_of, cell):
    extract = extract_of(f"date,amount\n2020-01-15,5\n{cell},6\n2020-01-17,7\n")
    assert reasons(extract) == {3: "unreadable date"}


def test_dotted_dates_beside_decimal_commas(extract_of):
    postings = extract_of("Datum;Betrag\n27.03.2003;1,20\n03.08.2003;1.234,56\n").postings
    assert postings["amount"].tolist() == [1.2, 1234.56]
    assert postings["date"][1] == pd.Timestamp("2003-08-03")


def test_the_date_falls_back_to_detection_and_then_occurrence(extract_of):
    extract = extract_of("""
        occurrence date,discovery date,accounting date,amount
        2020-01-01,2020-02-01,2020-03-01,1
        2020-01-02,2020-02-02,,1
        2020-01-03,,,1
        2020-05-04,2020-02-04,2020-03-04,1
        """)
    assert extract.postings["date"].dt.month.tolist() == [3, 2, 1, 3]
    assert [note.code for note in extract.notes] == ["date_fallback"] * 2
    assert extract.quality.dates_out_of_order == 1


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("gross loss,recovery,insurance,provision\n100,30,20,10", None),
        ("gross loss,recovery,insurance\n100,-30,-20", None),
        ("gross loss,recovery,insurance\n-100,30,20", "signs_reversed"),
        ("gross loss,total recovery,insurance\n100,50,20", "recovery_includes_insurance"),
        ("gross loss,recovery,insurance,net loss\n100,30,20,50", "insurance_added_back"),
        ("gross loss,recovery,insurance,net loss\n100,30,20,", None),
        ("gross loss,recovery,insurance,net loss\n100,10,20,70", "insurance_added_back"),
        ("amount,recovery,insurance\n70,30,20", "recovery_not_deducted"),
    ],
)
def test_direct_recoveries_are_deducted_and_insurance_is_not(extract_of, text, note):
    header, row = text.split("\n")
    extract = extract_of(f"date,{header}\n2020-01-15,{row}\n")
    expected = 90 if row.startswith("100,10") else 70
    assert extract.postings[["amount", "insurance_recovery"]].to_numpy().tolist() == [[expected, 20]]
    assert codes(extract) == {note} - {None}


def test_a_ledger_is_turned_round_and_a_mix_is_asked_about(extract_of):
    def text(*amounts):
        return "date,amount\n" + "".join(f"2020-01-15,{amount}\n" for amount in amounts)

    assert extract_of(text("(5)", "6-", "-7")).postings["amount"].tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="--loss-sign"):
        extract_of(text(-5, -6, 7))
    assert extract_of(text(-5, -6, 7), loss_sign="negative").postings["amount"].tolist() == [5, 6, -7]


@pytest.mark.parametrize("labels", [("D", "C"), ("Loss", "Recovery"), ("Fraud", "Cancelled")])
def test_an_unread_column_that_marks_rows_as_no_losses_is_pointed_out(extract_of, labels):
    extract = extract_of("date,amount,kind\n" + "".join(f"2020-01-15,5,{label}\n" for label in labels))
    assert [(note.code, note.level) for note in extract.notes] == [("rows_may_not_be_losses", "major")]


def test_ids_that_a_spreadsheet_rounded_are_refused(extract_of):
    text = "id,date,amount\n2.01308E+12,2020-01-15,5\n2.01308E+12,2020-01-16,6\n"
    with pytest.raises(InputError, match="rounded the event id"):
        extract_of(text)
    assert build_book(extract_of(text, columns={"event_id": ""})).summary.events == 2


def test_a_column_that_numbers_the_lines_is_no_business_line(extract_of):
    extract = extract_of("Line,date,amount\n" + "".join(f"{line},2020-01-15,5\n" for line in range(40)))
    assert "business_line" not in extract.sources[0].columns


def test_labels(extract_of):
    labels = ["Banca minorista", "RBr", "3. Trading & Sales", "BL_3", "bl 3", "BL_3", "3", "1.1"]
    labels += ["11", "Line D", "Line E", "Leasing"]
    text = "date,amount,business line\n" + "".join(f"2020-01-15,5,{label}\n" for label in labels)
    extract = extract_of(text, business_lines={"leasing": "CB", "11": 1})
    assert extract.postings["business_line"].tolist() == [
        *("Retail banking", "Retail brokerage", "Trading and sales", "BL_3", "BL_3", "BL_3", "3", "1.1"),
        *("Corporate finance", "Line D", "Line E", "Commercial banking"),
    ]
    assert extract.quality.non_basel_business_lines == ("1.1", "3", "BL_3", "Line D", "Line E")
    with pytest.raises(InputError, match='"Retial"'):
        extract_of(text, business_lines={"leasing": "Retial"})


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_the_data_is_found_on_a_later_sheet_with_merged_labels(tmp_path):
    data = [
        [],
        [None, "Line", "Date", "Loss"],
        [None, "Cards", dt.date(2020, 1, 15), 1.234],
        [None, None, 43846, "2,5"],
    ]
    book = save_workbook(
        tmp_path / "a.xlsx", {"Cover": [["Loss report"], ["Date", dt.date(2021, 1, 1)]], "Data": data}
    )
    book["Data"].merge_cells("B3:B4")
    book.save(tmp_path / "a.xlsx")
    extract = read_extract(tmp_path / "a.xlsx")
    assert extract.sources[0].sheet == "Data"
    assert extract.postings[["row", "business_line", "amount"]].to_numpy().tolist() == [
        [3, "Cards", 1.234],
        [4, "Cards", 2.5],
    ]
    assert extract.postings["date"].dt.day.tolist() == [15, 16]


def test_a_summary_by_year_is_no_rival_to_the_sheet_of_events(tmp_path):
    events = [["Date", "Loss"], *([dt.date(2020, 1, day), day] for day in range(1, 21))]
    save_workbook(tmp_path / "a.xlsx", {"Pivot": [["Year", "Loss"], [2020, 210]], "Data": events})
    extract = read_extract(tmp_path / "a.xlsx")
    assert (len(extract.postings), "sheet_chosen" in codes(extract)) == (20, True)


def test_a_templates_column_codes_and_a_total_without_its_figure_are_layout(extract_of):
    extract = extract_of(
        "Event ID,Date of accounting,Gross loss\n0010,0020,0060\nA,2020-01-15,5\n,Total,#REF!\n"
    )
    assert extract.postings["amount"].tolist() == [5]
    assert set(reasons(extract).values()) == {"note or heading"}


def test_a_nested_amount_keeps_its_currency(extract_of):
    rows = ({"date": "2020-01-15", "netLoss": {"amount": 5, "currency": code}} for code in ("EUR", "USD"))
    extract = extract_of("\n".join(map(json.dumps, rows)))
    assert extract.postings[["amount", "currency"]].to_numpy().tolist() == [[5, "EUR"], [5, "USD"]]


def test_losses_on_several_sheets_are_chosen_among_or_all_read(tmp_path):
    path = tmp_path / "a.xlsx"
    save_workbook(
        path, {str(year): [["Date", "Loss"], [dt.date(year, 1, 15), year]] for year in (2020, 2021)}
    )
    with pytest.raises(InputError, match="--sheet"):
        read_extract(path)
    with pytest.raises(InputError, match=r'no sheet "2019".*"2020", "2021"'):
        read_extract(path, LossSettings(sheet="2019"))
    for sheet, amounts in {"2021": [2021], "1": [2020], "*": [2020, 2021]}.items():
        assert read_extract(path, LossSettings(sheet=sheet)).postings["amount"].tolist() == amounts


def test_a_legacy_xls_workbook(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Léeme")
    sheet = book.add_sheet("Pérdidas")
    for column, header in enumerate(["Id", "Fecha", "Importe"]):
        sheet.write(0, column, header)
    sheet.write(1, 0, 2013081805991)
    sheet.write(1, 1, dt.datetime(2020, 3, 4, 18, 30), xlwt.easyxf(num_format_str="DD/MM/YYYY"))
    sheet.write(1, 2, 1234.567)
    book.save(tmp_path / "a.xls")
    posting = read_extract(tmp_path / "a.xls").postings.iloc[0]
    assert (posting.event_id, posting.date, posting.amount) == (
        "2013081805991",
        pd.Timestamp("2020-03-04"),
        1234.567,
    )


def test_typed_parquet_columns(tmp_path):
    late_evening = pd.to_datetime(["2020-03-04 23:30"]).tz_localize("America/Bogota")
    frame = pd.DataFrame(
        {"date": late_evening, "amount": [Decimal("1.234")], "id": [2013081805991.0], "tags": [[1]]}
    )
    frame.to_parquet(tmp_path / "a.parquet")
    frame.assign(date=pd.PeriodIndex(["2020-03"], freq="M")).to_parquet(tmp_path / "b.parquet")
    posting = read_extract(tmp_path / "a.parquet").postings.iloc[0]
    assert (posting.event_id, posting.date, posting.amount) == (
        "2013081805991",
        pd.Timestamp("2020-03-04"),
        1.234,
    )
    assert read_extract(tmp_path / "b.parquet").postings["date"][0] == pd.Timestamp("2020-03-01")


def test_several_files_share_no_row_twice(write):
    first = write("id,date,amount\nA,2020-01-15,5\nB,2020-01-16,6\n", "first.csv")
    second = write("Importe;Fecha;Id\n6,00;16/01/2020;B\n7,00;17/01/2020;C\n", "second.csv")
    reversals = write("id,date,amount\nA,2020-02-15,-1\n", "reversals.csv")
    extract = read_extract([first, second, reversals])
    assert extract.set_aside[["file", "row", "reason"]].to_numpy().tolist() == [
        ["second.csv", 2, "duplicate row"]
    ]
    assert build_book(extract).events["amount"].tolist() == [4, 6, 7]
    assert codes(extract) == {"ids_in_several_files"}


def test_a_file_given_twice_counts_once(write):
    path = write("date,amount\n2020-01-15,5\n2020-01-15,5\n")
    summary = build_book(read_extract([path, path])).summary
    assert (summary.rows, summary.events, summary.set_aside) == (4, 2, {"duplicate row": 2})


def test_an_increment_replaces_whole_events_also_with_nothing(extract_of):
    earlier = extract_of("id,date,amount\nA,2020-01-15,5\nA,2020-01-20,1\nB,2020-01-16,6\nC,2020-01-17,7\n")
    merged = merge_increments(
        earlier, extract_of("id,date,amount\nA,2020-01-15,9\nB,2020-01-16,0\nD,2020-02-01,8\n")
    )
    book = build_book(merged)
    assert dict(zip(book.events["event_id"], book.events["amount"], strict=True)) == {"A": 9, "C": 7, "D": 8}
    assert book.summary.set_aside == {"replaced by a later file": 3, "zero amount": 1}
    assert (book.summary.rows, book.quality.row_difference) == (7, 0)
    assert [source.name for source in merged.sources] == ["losses.csv", "losses.csv (2)"]
    with pytest.raises(InputError, match="merged by event id"):
        merge_increments(earlier, extract_of("date,amount\n2020-02-01,8\n"))
    with pytest.raises(InputError, match="--loss-sign"):
        merge_increments(earlier, extract_of("id,date,amount\nA,2020-02-01,-2\n"))


@pytest.mark.parametrize("store", ["parquet", "duckdb"])
def test_the_archived_record_restores_the_extract(extract_of, store):
    extract = extract_of("id,date,amount,line\nA,2020-01-15,5.1,z\nB,2020-01-16,0,b\n,2020-01-17,7,a\n")

    def stored(frame):
        if store == "parquet":
            return pd.read_parquet(io.BytesIO(frame.to_parquet()))
        return duckdb.from_df(frame.astype(dict.fromkeys(frame.select_dtypes("category"), "str"))).df()

    record = json.loads(json.dumps(extract.to_record(), allow_nan=False))
    restored = Extract.from_record(record, stored(extract.postings), stored(extract.set_aside))
    pd.testing.assert_frame_equal(restored.postings, extract.postings)
    pd.testing.assert_frame_equal(restored.set_aside, extract.set_aside)
    assert (restored.sources, restored.quality, restored.cleared_ids) == (
        extract.sources,
        extract.quality,
        ("B",),
    )
