"""What is not read is named, and rows are merged only by a column that behaves like an id."""

import numpy as np
import pandas as pd
import pytest

from opcap import InputError
from opcap.assessment.gates import extract as extract_gate
from opcap.assessment.gates.checks import judge_with_pandas
from opcap.config.settings import Settings
from opcap.extracts.sheets import Layout, read_sheet
from opcap.losses import LossSettings, build_book, read_extract
from tests.support import codes

N = 60
DRAW = np.random.default_rng(11)
LOSS = DRAW.lognormal(9, 1.3, N).round(2)
DATES = pd.to_datetime("2018-01-01") + pd.to_timedelta(np.sort(DRAW.integers(0, 2000, N)), "D")
BOOK = pd.DataFrame({"Date": DATES, "Net loss": LOSS})
SOME = np.arange(N) % 9 == 4


def warnings(frame, **stated):
    extract = read_extract(frame, LossSettings(**stated))
    return " ".join(note.text for note in extract.notes if note.level != "info")


def events(frame, **stated):
    return build_book(read_extract(frame, LossSettings(**stated))).events


@pytest.mark.parametrize("header", ["Verdict", "Urteil", "判决", "Court costs"])
@pytest.mark.parametrize("filler", [np.nan, 0.0])
@pytest.mark.parametrize("rows", [SOME, np.arange(N) == 7])
def test_money_where_the_amount_is_blank_is_named_and_can_be_added(header, filler, rows):
    whole = LOSS.round()
    frame = BOOK.assign(**{"Net loss": np.where(rows, filler, whole), header: np.where(rows, whole, filler)})
    assert f'"{header}" is not read' in warnings(frame)
    assert events(frame, columns={"amount_2": header})["amount"].sum() == whole.sum()


def test_dates_where_the_date_is_blank_are_named():
    frame = BOOK.rename(columns={"Date": "Booking date"}).assign(Zahltag=DATES)
    assert not warnings(frame)
    assert "Zahltag" in warnings(frame.assign(**{"Booking date": DATES.where(~SOME)}))


@pytest.mark.parametrize("read", ["Incident date", "Date", "Discovery date"])
@pytest.mark.parametrize(
    "other",
    [
        {"Resolved": DATES + pd.Timedelta(days=500)},
        {"Closing date": (DATES + pd.Timedelta(days=500)).strftime("%d.%m.%Y")},
        {"Year paid": DATES.year + 2},
    ],
)
def test_a_column_that_could_be_the_booking_date_is_named(read, other):
    frame = BOOK.rename(columns={"Date": read}).assign(**other)
    assert f'"{next(iter(other))}" is not read' in warnings(frame)
    assert not warnings(frame, columns={"date": read})


def test_columns_that_could_be_neither_give_no_warning():
    others = {"Year": DATES.year, "Last updated": DATES[::-1], "Staff": DRAW.integers(1, 400, N)}
    assert not warnings(
        BOOK.rename(columns={"Net loss": "Amount"}).assign(**others, Fee=(LOSS / 100).round(2))
    )


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Loss (ten thousand yuan)", "10000"),
        ("Loss (RMB 10k)", "10000"),
        ("Perte (dizaines de milliers)", "10000"),
        ("Importe en cientos de miles", "100000"),
        ("Loss (100 million won)", "100000000"),
        ("Loss x 10^4", "10000"),
        ("Loss (x100)", "100"),
        ("Loss [1E6 EUR]", "1000000"),
        ("Loss in 10'000 CHF", "10000"),
        ("损失金额(万元)", "10000"),
        ("Net loss 损失(亿元)", "100000000"),
        ("Убыток, тыс. руб.", "1000"),
        ("Loss (in 1.000 EUR)", "1000"),
    ],
)
def test_a_unit_in_a_header_is_named_with_its_size(header, unit):
    frame = BOOK.set_axis(["Date", header], axis=1)
    assert f"--amount-unit {unit}." in warnings(frame, columns={"amount": "2"})


@pytest.mark.parametrize(
    "header", ["Loss (2010 prices)", "Loss above 10,000", "Loss (> EUR 10,000)", "Loss 1"]
)
def test_a_year_or_a_threshold_in_a_header_is_no_unit(header):
    assert "are not in single units" not in warnings(
        BOOK.set_axis(["Date", header], axis=1), columns={"amount": "2"}
    )


@pytest.mark.parametrize(
    "headers",
    [
        ["日期 Booking date", "净损失 Net loss"],
        ["Дата / Date", "Убыток / Net loss"],
        ["Booking date / Kirjauspäivä", "Net loss / Nettotappio"],
        ["Booking date\nDate comptable", "Net loss\nPerte nette"],
        ["Datum/Date", "Nettoverlust/Net loss"],
        ["Booking date (入账日期)", "Net loss (净损失)"],
    ],
)
def test_a_header_in_two_languages_names_its_field(headers):
    frame = BOOK.set_axis(headers, axis=1).assign(Other=DRAW.integers(1, 90, N))
    assert not warnings(frame)
    assert events(frame)["amount"].tolist() == LOSS.tolist()


PAIRS = np.arange(N) - (np.arange(N) % 10 == 1)


@pytest.mark.parametrize(
    "columns",
    [
        {"Number of claims": DRAW.geometric(0.05, N)},
        {"No. of claim": DRAW.geometric(0.05, N)},
        {"Claims": DRAW.geometric(0.02, N)},
        {"Cases affected": DRAW.integers(100, 160, N)},
        {"Incident minutes": DRAW.integers(1, 30, N) * 60},
        {"Reference": [f"https://example.org/news/{number}" for number in PAIRS]},
        {"Case source": [f"www.example.org/{number}" for number in PAIRS]},
        {"Nr": range(N), "Article": [f"FT-2020-{number:04}" for number in PAIRS]},
        {"Incident code no": range(N), "Case file": [f"F-{number:04}" for number in PAIRS]},
    ],
)
def test_counts_sources_and_columns_beside_a_unique_id_merge_nothing(columns):
    assert len(events(BOOK.assign(**columns))) == N


@pytest.mark.parametrize("ids", [PAIRS + 1, PAIRS * 7 + 40_000, [f"ORE-{number}" for number in PAIRS]])
@pytest.mark.parametrize("header", ["Incident key", "Claim number"])
def test_an_id_that_repeats_still_merges(header, ids):
    assert len(events(BOOK.assign(**{header: ids}))) == N - 6


@pytest.mark.parametrize(
    "form", ["FY{0}/{2}", "{0}-{1}", "{0}/{2}", "{0}-{2}", "FY {0}", "FY{3}/{2}", "{0}–{2}"]
)
def test_fiscal_years_are_read_as_years(form):
    years = [form.format(year, year + 1, (year + 1) % 100, year % 100) for year in DATES.year]
    frame = pd.DataFrame({"Financial year": years, "Net loss": LOSS})
    assert "fiscal years" in warnings(frame)
    assert events(frame)["date"].dt.year.tolist() == DATES.year.tolist()


@pytest.mark.parametrize("blank", [None, 0, 99, "unknown"])
def test_a_loss_without_its_day_counts_in_its_month(blank):
    days = [blank if is_blank else day for day, is_blank in zip(DATES.day, SOME, strict=True)]
    frame = pd.DataFrame({"Year": DATES.year, "Month": DATES.month, "Day": days, "Net loss": LOSS})
    assert events(frame)["date"].dt.month.tolist() == DATES.month.tolist()
    assert "no day" in warnings(frame)


@pytest.mark.parametrize(
    "label", ["Total loss of a van", "Total loss", "Fire, building a total", "Sum stolen"]
)
@pytest.mark.parametrize(("row", "amount"), [(0, 900.0), (2, 4e5), (30, 2e7), (N - 1, 5e6), (N - 1, 70.0)])
def test_an_undated_loss_is_no_total_whatever_it_is_called(label, row, amount):
    frame = BOOK.assign(Description="Card fraud")
    frame.loc[row] = [pd.NaT, amount, label]
    assert read_extract(frame).set_aside["reason"].tolist() == ["missing date"]


def test_a_label_that_dated_rows_have_too_marks_no_total():
    frame = BOOK.assign(
        Damage=np.resize(["Partial", "Total", "Partial", "Partial"], N), Date=DATES.where(np.arange(N) != 5)
    )
    assert read_extract(frame).set_aside["reason"].tolist() == ["missing date"]


def test_early_dates_are_strays_only_if_they_would_stretch_the_window():
    frame = BOOK.assign(Date=[pd.Timestamp("1995-03-01"), *DATES[1:]])
    assert "stray_dates" in codes(build_book(read_extract(frame)))
    assert "stray_dates" not in codes(build_book(read_extract(frame), settings=LossSettings(years=4)))


@pytest.mark.parametrize("kind", ["timedelta64[s]", object, "category"])
def test_a_duration_is_no_amount(kind):
    frame = pd.DataFrame(
        {"Date": DATES, "Outage": pd.Series(pd.to_timedelta(LOSS.round(), "s")).astype(kind)}
    )
    assert read_extract(frame).quality.missing_fields == ("amount",)


def test_control_characters_do_not_get_past_the_reader(write):
    path = write(
        "date,amount,descr\x07iption,business line\n2020-01-01,5,a\x1b[31mb,Re\u202etail\x9b\n"
        + "2020-01-01,5,ab,c\n" * 9,
        "lo\x1bsses.csv",
    )
    extract = read_extract(path)
    texts = [*extract.rows().columns, *extract.rows().iloc[0].dropna().astype(str)]
    assert all(text.isprintable() for text in texts)


def test_the_warning_of_rows_set_aside_gives_their_money():
    frame = BOOK.assign(Status=np.where(SOME, "Near miss", "Closed"), Currency="EUR", **{"Net loss": 1000.0})
    results = judge_with_pandas(extract_gate.gate(read_extract(frame), Settings()))
    (message,) = (result.message for result in results if result.code == "no_rows_set_aside")
    assert message.startswith("Set aside: 7 of 60 rows (near miss: 7 with EUR 7,000).")
    assert len(message) < 200


@pytest.mark.parametrize(("rows", "limit"), [(2_001, "limit is 2,000"), (600_000, "limit for this kind")])
def test_a_small_table_stops_at_its_limit_before_any_row_is_parsed(write, rows, limit):
    path = write("name,once_in_years\nfirst,not a number 1\n" + "a long scenario name,1\n" * rows)
    with pytest.raises(InputError, match=limit):
        read_sheet(path, Layout("opcap.forward", ("name",)), ("name", "once_in_years"), (), LossSettings())


@pytest.mark.parametrize(
    ("header", "filler"), [("Description", "fraud"), ("Remarks", "see file"), ("Account write-off", "0")]
)
def test_money_in_place_of_the_amount_is_named_whatever_else_its_column_holds(header, filler):
    cells = np.where(SOME, LOSS.round().astype(str), filler)
    text = warnings(BOOK.assign(**{"Net loss": np.where(SOME, np.nan, LOSS), header: cells}))
    assert f'--column "amount_2={header}"' in text


def test_an_occasional_payment_in_round_sums_is_named():
    frame = BOOK.rename(columns={"Net loss": "Amount"}).assign(Judgment=np.where(SOME, (2 * LOSS).round(), 0))
    assert '"Judgment" is not read' in warnings(frame)


@pytest.mark.parametrize(
    "cells",
    [
        DATES.year,
        (DATES - pd.Timestamp("1899-12-30")).days,
        np.where(np.arange(N) % 3, "open", DATES.astype(str)),
    ],
)
def test_years_serial_days_and_dates_among_words_can_rival_the_date(cells):
    frame = BOOK.assign(Date=DATES - pd.Timedelta(days=700), Paid=cells)
    assert '"Paid" is not read, but it holds dates' in warnings(frame)


def test_numbers_that_only_look_like_serial_days_do_not():
    assert not warnings(BOOK.assign(Employee=np.random.default_rng(1).permutation(N) * 30 + 43_000))


@pytest.mark.parametrize("blank", ["", "unknown", "0"])
def test_the_day_is_read_although_most_are_unknown_and_the_rest_have_decimals(blank):
    days = np.where(SOME, DATES.day.astype(float).astype(str), blank)
    frame = pd.DataFrame({"Year": DATES.year, "Month": DATES.month, "Day": days, "Net loss": LOSS})
    assert read_extract(frame).postings["date"].dt.day.tolist() == np.where(SOME, DATES.day, 1).tolist()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Case age", 70 - np.arange(N) // 2),
        ("Records lost in incident", np.resize([5000, 1000, 25000, 1500, 40000, 8000, 1200, 10000, 3000], N)),
        ("Event severity code", [f"S{7 * number % 13 + 1}" for number in range(N)]),
    ],
)
def test_ages_sizes_and_grades_merge_nothing(header, cells):
    assert len(events(BOOK.assign(**{header: cells}))) == N


@pytest.mark.parametrize("counter", ["No.", "序号", "ID"])
def test_a_reference_that_repeats_gives_way_to_a_running_number_unless_it_nets_reversals(counter):
    frame = BOOK.assign(
        **{counter: np.arange(1, N + 1), "Reference": [f"R{100 + at}" for at in np.arange(N) - SOME]}
    )
    assert len(events(frame)) == N
    assert counter == "ID" or '"Reference" is not read' in warnings(frame)
    assert '"Reference" was taken as the event id' in warnings(frame.drop(columns=counter))
    if counter != "ID":
        assert len(events(frame.assign(**{"Net loss": np.where(SOME, -1, LOSS)}))) == N - SOME.sum()


@pytest.mark.parametrize("form", ["{} ({})", "{1} - {0}"])
def test_headers_that_all_carry_a_translation_are_read(form):
    names = [("Booking date", "Tarikh"), ("Gross loss", "Kerugian kasar"), ("Recovery", "Pemulihan")]
    frame = BOOK.assign(back=10.0).set_axis([form.format(*pair) for pair in names], axis=1)
    assert events(frame)["amount"].sum() == pytest.approx(LOSS.sum() - 10 * N)


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ("Loss (juta Rp)", "juta"),
        ("Schaden in Hundert EUR", "Hundert"),
        ("Loss (Swiss francs)", None),
        ("Loss (net, EUR)", None),
    ],
)
def test_a_word_where_the_unit_would_stand_is_named(header, word):
    frame, columns = BOOK.rename(columns={"Net loss": header}), {"amount": header}
    text = warnings(frame, columns=columns)
    assert f'"{word}' in text if word else not text
    assert not warnings(frame, columns=columns, amount_unit=1)


def test_a_bare_sum_in_a_title_is_its_unit(extract_of):
    notes = extract_of('"Losses of the bank (RMB 10,000)"\n' + BOOK.to_csv(index=False)).notes
    assert "--amount-unit 10000." in notes[0].text


@pytest.mark.parametrize(
    ("amount", "reason"), [(900, "missing date"), (LOSS.mean(), "total row"), (N, "total row")]
)
def test_a_word_for_a_statistic_needs_its_figure(extract_of, amount, reason):
    text = BOOK.assign(Channel="Web").to_csv(index=False) + f",{amount:.2f},Media\n"
    assert extract_of(text).set_aside["reason"].tolist() == [reason]


def test_a_loss_that_was_reversed_in_parts_can_be_booked_again():
    frame = pd.DataFrame({"Event ID": "A", "Date": "2024-01-05", "Amount": [5, -2, -3, 5, 5]})
    assert events(frame, loss_sign="positive")["amount"].tolist() == [5]
