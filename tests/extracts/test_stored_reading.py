"""Later files are read as the history's were, and one that does not fit is stopped."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from opcap.assessment.gates import extract as extract_gate
from opcap.assessment.gates.checks import judge_with_pandas
from opcap.config.settings import Settings
from opcap.extracts.extract import Extract
from opcap.losses import build_book, merge_increments, read_extract
from opcap_cli.data_lines import every_column_lines
from tests.support import codes

N = 60
LOSS = np.random.default_rng(3).lognormal(9, 1.2, N).round(2)
BOOK = pd.DataFrame(
    {
        "Event ID": [f"E{number:03}" for number in range(N)],
        "Date": pd.date_range("2023-01-05", periods=N, freq="6D"),
        "Amount": LOSS,
    }
)


@pytest.fixture
def read(tmp_path):
    def read(frame, history=None, title="", csv=None, **stated):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        text = frame if isinstance(frame, str) else frame.to_csv(index=False, **csv or {})
        path.write_text(title + text, encoding="utf-8")
        extract = read_extract(path, Settings(**stated), history)
        # As the archive gives it back.
        record = json.loads(json.dumps(extract.to_record()))
        return Extract.from_record(record, extract.postings, extract.set_aside)

    return read


def findings(extract, history, outcome="stopped", **stated):
    results = judge_with_pandas(extract_gate.gate(extract, Settings(**stated), history))
    return {result.code: result.message for result in results if result.outcome == outcome}


def test_what_january_needed_to_be_told_holds_for_february(read):
    text = "Ref;When;Cost;Fine\nA;03/04/2023;1.500;7\nB;05/04/2023;2.250;9\n"
    stated = {"columns": {"date": "When", "amount": "Cost"}, "day_first": True, "decimal_mark": ","}
    january = read(text, amount_unit=1000, loss_sign="positive", **stated)
    february = read("Losses to May\n\nfine;COST;Ref;When\n1;3.125;C;02/05/2023\n", january)
    assert february.postings[["date", "amount"]].values.tolist() == [[pd.Timestamp("2023-05-02"), 3_125_000]]
    assert february.sources[0].differences == ()
    assert read(text, february, amount_unit=1).postings["amount"].tolist() == [1500, 2250]


def test_columns_that_only_a_long_file_reveals_are_read_in_a_short_one(read):
    book = BOOK.set_axis(["Key", "Posted", "Hit"], axis=1).assign(
        Back=(LOSS * np.linspace(0.1, 0.6, N)).round(2)
    )
    history = read(book, columns={"event_id": "Key", "amount": "Hit"})
    later = read(book[:2], history)
    assert later.postings["amount"].tolist() == LOSS[:2].tolist()
    assert later.sources[0].columns == history.sources[0].columns


@pytest.mark.parametrize(
    ("frame", "options", "named"),
    [
        (BOOK.assign(**{"Net loss": (LOSS * 0.7).round(2)}), {}, '"Net loss" would be read as the amount'),
        (BOOK.assign(**{"Loss": (LOSS * 0.7).round(2)}), {}, '"Loss" could be read'),
        (BOOK.assign(**{"Booking date": BOOK["Date"] + pd.Timedelta(days=40)}), {}, "Booking date"),
        (BOOK.assign(Status=np.resize(["Closed", "Near miss"], N)), {}, "Status"),
        (BOOK.assign(Currency=np.resize(["EUR", "USD"], N)), {}, "Currency"),
        (BOOK.rename(columns={"Amount": "Gross loss"}), {}, '"Amount", which held the amount, is missing'),
        (BOOK.rename(columns={"Amount": "Amount (USD)"}), {}, "Amount (USD)"),
        (BOOK.drop(columns="Event ID"), {}, "Event ID"),
        (BOOK.assign(Amount=-LOSS), {}, "negative"),
        (BOOK, {"title": "Amounts in EUR thousands\n"}, "thousands"),
        (BOOK, {"csv": {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}}, "decimal commas"),
        (BOOK, {"csv": {"date_format": "%m/%d/%Y"}}, "the month first"),
    ],
)
def test_a_file_that_does_not_fit_is_stopped_and_its_reading_can_be_adopted(read, frame, options, named):
    history = read(BOOK, csv={"date_format": "%d/%m/%Y"})
    arrived = read(frame, history, **options)
    assert named in findings(arrived, history)["reading_fits"]
    again = read(frame, arrived, **options)
    assert "reading_fits" not in findings(again, arrived)
    pd.testing.assert_series_equal(again.postings["amount"], arrived.postings["amount"])


@pytest.mark.parametrize(
    "added",
    [
        {"Comment": "seen"},
        {"Description": "A card"},
        {"Status": "Closed"},
        {"Recovery": None},
        {"Net loss": LOSS},
    ],
)
def test_an_added_column_that_changes_nothing_is_only_a_note(read, added):
    history = read(BOOK)
    arrived = read(BOOK.assign(**added), history)
    assert not findings(arrived, history)
    assert [note.level for note in arrived.notes] == ["info"]
    assert "columns_added" in codes(arrived)
    assert arrived.postings["amount"].tolist() == LOSS.tolist()


def test_a_column_that_changed_nothing_at_first_stops_the_file_in_which_it_does(read):
    history = read(BOOK.assign(**{"Net loss": LOSS}), read(BOOK))
    assert (
        "Net loss" in findings(read(BOOK.assign(**{"Net loss": LOSS / 2}), history), history)["reading_fits"]
    )
    history = read(BOOK.assign(Outcome="Closed"))
    arrived = read(BOOK.assign(Outcome=np.resize(["Closed", "Near miss"], N)), history)
    assert "Outcome" in findings(arrived, history)["reading_fits"]


def test_a_setting_changes_the_reading_without_a_stop(read):
    book = BOOK.assign(Paid=(LOSS * 2).round(2))
    history = read(book)
    assert "column_unread" in codes(history)
    assert "column_unread" in codes(read(book, history))
    arrived = read(book, history, columns={"amount": "Paid"})
    assert (arrived.sources[0].differences, arrived.notes) == ((), ())
    assert read(book, arrived).postings["amount"].tolist() == book["Paid"].tolist()


def test_an_assumption_about_provisions_is_not_turned_round_in_silence(read):
    book = BOOK.assign(Provision=(LOSS / 2).round(2))
    history = read(book)
    arrived = read(book.assign(Amount=[np.nan, *LOSS[1:]]), history)
    assert "Provision" in findings(arrived, history)["reading_fits"]
    assert read(book, arrived).postings["amount"].tolist() == pytest.approx(1.5 * LOSS, abs=0.01)


def test_the_sheet_is_remembered_and_a_new_one_is_named(tmp_path):
    def workbook(**sheets):
        with pd.ExcelWriter(path := tmp_path / "losses.xlsx") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False)
        return path

    history = read_extract(workbook(Old=BOOK, Now=BOOK[:30]), Settings(sheet="Now"))
    later = read_extract(workbook(Old=BOOK, Now=BOOK[:40]), history=history)
    assert (len(later.postings), later.sources[0].differences) == (40, ())
    assert not read_extract(workbook(March=BOOK), history=later).sources[0].differences
    assert "Next" in read_extract(workbook(Now=BOOK, Next=BOOK), history=later).sources[0].differences[0]


def test_the_settings_that_check_prints_give_the_same_reading(read):
    book = BOOK.assign(Amount=-LOSS, Provision=-(LOSS / 2).round(2))
    csv = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}
    first = read(book, csv=csv, amount_unit=1000)
    lines = every_column_lines({"files": first.to_record()["sources"]})
    stated = tomllib.load(io.BytesIO("\n".join(lines).partition("opcap.toml:")[2].encode()))
    assert stated.keys() == {"decimal_mark", "day_first", "amount_unit", "loss_sign", "provisions", "columns"}
    again = read(book, csv=csv, **stated)
    assert (again.postings["amount"].tolist(), again.notes) == (first.postings["amount"].tolist(), ())


def total(extract):
    return build_book(extract).summary.total


@pytest.mark.parametrize("loss", ["Gross loss", "Amount", "Net loss"])
@pytest.mark.parametrize("cells", [",100,", "0,100,", "-100,,", ",,100"])
def test_an_increment_with_only_a_recovery_is_stopped_and_never_deletes_its_event(read, loss, cells):
    history = read(BOOK.rename(columns={"Amount": loss}).assign(Recovery=None, Insurance=None))
    text = f"Event ID,Date,{loss},Recovery,Insurance\nE007,2024-01-10,{cells}\n"
    arrived = read(text, history, extracts="increments")
    assert findings(arrived, history, extracts="increments").keys() == {"increment_whole"}
    recovered = 0 if cells.endswith("100") else 100
    assert total(merge_increments(history, arrived)) == pytest.approx(LOSS.sum() - recovered)


def test_an_increment_may_add_postings(read):
    history, rows = (
        read(BOOK),
        "E007,2024-01-10,-100\nE008,2024-01-11,5000\nE009,2024-01-12,0\nN,2024-01-13,900\n",
    )
    replacing = read("Event ID,Date,Amount\n" + rows, history, extracts="increments")
    assert "increment_keeps_postings" in findings(replacing, history, "warned", extracts="increments")
    stated = {"extracts": "increments", "increment_rows": "new_postings"}
    arrived = read("Event ID,Date,Amount\n" + rows, history, **stated)
    assert not findings(arrived, history, **stated)
    merged = merge_increments(history, arrived)
    assert total(merged) == pytest.approx(LOSS.sum() + 5_800)
    twice = merge_increments(merged, arrived)
    assert (total(twice), build_book(twice).quality.row_difference) == (total(merged), 0)


@pytest.mark.parametrize(
    ("amounts", "loss"),
    [
        ([5, -5, 5], 5),
        ([5, 5, -5], 5),
        ([5, -5, 5, -5], 0),
        ([5, -5, 5, -5, 5], 5),
        ([5, 5], 5),
        ([5, -5, 5] * 2, 5),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_booked_again_after_its_reversal_is_no_duplicate(read, amounts, loss, sign):
    rows = pd.DataFrame(
        {"Event ID": "X", "Date": pd.Timestamp("2023-06-01"), "Amount": np.multiply(amounts, 1e6)}
    )
    book = pd.concat([BOOK, rows])
    assert total(read(book.assign(Amount=sign * book["Amount"]))) == pytest.approx(LOSS.sum() + loss * 1e6)


def test_files_that_overlap_do_not_book_a_reversed_loss_again():
    first = BOOK[:9]
    reversal = first[:1].assign(Amount=-LOSS[0])
    overlapping, rebooking = pd.concat([first, reversal]), pd.concat([reversal, first[:1]])
    assert total(read_extract([first, overlapping])) == pytest.approx(LOSS[1:9].sum())
    assert total(read_extract([first, rebooking])) == pytest.approx(LOSS[:9].sum())


def test_the_unit_is_one_by_default():
    assert Settings().amount_unit == Settings().model_dump()["amount_unit"] == 1.0


def test_a_short_file_repeats_its_amounts_as_the_history_did(read):
    book = pd.concat([BOOK.assign(Cause="a"), BOOK.assign(Cause="b")]).sort_index()
    assert read(book[:2]).postings["amount"].tolist() == [LOSS[0]] * 2
    assert read(book[:2], read(book)).postings["amount"].tolist() == [LOSS[0]]


def test_a_net_loss_of_zero_means_what_it_did_in_the_history(read):
    book = BOOK.rename(columns={"Amount": "Gross loss"}).assign(Recovery=0, Net=0.0)
    assert read(book[:2], read(book)).sources[0].differences  # The zeros had been left unread.
    book.loc[40:, "Recovery"], book.loc[40:, "Net"] = 25, (LOSS[40:] - 25).round(2)
    history = read(book)
    assert read(book[:2], history).postings["amount"].tolist() == LOSS[:2].tolist()
    changed = read(book[:2].assign(Net=[LOSS[0], 0]), history)
    assert changed.sources[0].differences == ('a 0 under "Net" no longer stands for the gross loss',)


def test_another_separator_casts_doubt_on_what_cannot_be_proven(read):
    history = read("Date,Amount\n03/27/2024,1200.50\n")
    assert not read("Date;Amount\n04/28/2024;1.5\n", history).sources[0].differences
    dates, amounts = read("Date;Amount\n03.04.2024;1.500\n", history).sources[0].differences
    assert '"Date" still has the month first' in dates
    assert '"Amount" still has decimal points' in amounts


def test_another_currency_sign_in_a_header_is_a_difference(read):
    euros, dollars = (BOOK.rename(columns={"Amount": f"Loss {sign}"}) for sign in "€$")
    assert '"Loss $" would be read in its place' in read(dollars, read(euros)).sources[0].differences[0]
