"""The loss component and the returns, against the reference ledger, worked tables and their own sums."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap import InputError
from opcap.extracts.taxonomy import basel_names
from opcap.losses import LossSettings, build_book, read_extract
from opcap.losses.exclusions import read_exclusions
from opcap.regulatory import RegulatoryInputs, RegulatorySettings, regulatory_capital
from opcap.regulatory.basel3 import IndicatorYear
from opcap.regulatory.corep import LINES, TYPE_COLUMNS
from opcap.regulatory.returns import Filing
from tests.support import codes

INDICATOR = RegulatoryInputs(
    indicator=tuple(IndicatorYear(year, 3e9, 1e9, 2e11, 0, 0, 0, 1e9, 0, 0, 0) for year in (2022, 2023, 2024))
)
TEN_YEARS = RegulatorySettings(observed_from=dt.date(2000, 1, 1))
COLUMNS = ["event_id", "date", "gross_loss", "recovery", "insurance_recovery"]
#: The worked example of the manual, in thousands.
EXAMPLE = [
    ("A", "2016-03-10", 500, 0, 0),
    ("A", "2018-06-20", -200, 0, 0),
    ("B", "2019-11-05", 250, 0, 0),
    ("B", "2020-02-14", 0, 40, 0),
    ("B", "2021-05-03", 0, 0, 120),
    ("C", "2021-09-30", 15, 0, 0),
    ("C", "2023-01-16", 9, 0, 0),
    ("D", "2022-04-12", 30, 12, 0),
    ("E", "2024-08-01", 120, 0, 0),
    ("E", "2025-02-10", 0, 110, 0),
]
ROW_1 = [0, 500e3, 0, -200e3, 250e3, -40e3, -105e3, 0, 9e3, 120e3]


def book_of(frame, exclusions=None, **stated):
    options = LossSettings(**{"as_of": "2024", "currency": "EUR"} | stated)
    book = build_book(read_extract(frame, options), settings=options, exclusions=exclusions)
    assert book.quality.row_difference == 0
    return book


def example(**stated):
    return book_of(pd.DataFrame(EXAMPLE, columns=COLUMNS), amount_unit=1000, **stated)


def returns_of(book, options=TEN_YEARS, **chosen):
    returns = Filing(book, INDICATOR, options, **chosen).returns()
    for bridge in (returns.reconciliation.to_model, returns.reconciliation.to_or1):
        assert bridge.difference == 0
        assert round(100 * bridge.start) + sum(round(100 * step.amount) for step in bridge.steps) == round(
            100 * bridge.end
        )
    return returns


@pytest.fixture
def excluding(tmp_path):
    def excluding(*rows):
        path = tmp_path / "exclusions.csv"
        path.write_text("Event ID;Reason;Approved by;Scope\n" + "".join(f"{row}\n" for row in rows))
        return read_exclusions(path, LossSettings())

    return excluding


def test_the_reference_ledger(shared, excluding):
    ledger = json.loads((shared / "reference" / "forward.json").read_text(encoding="utf-8"))["ledger"]
    for case in ledger["cases"]:
        exclusions = excluding(*(f"{event};Sold;Board;regulatory" for event in case["excluded_events"]))
        book = book_of(pd.DataFrame(ledger["postings"]), exclusions, as_of=case["as_of"])
        options, expected = (
            TEN_YEARS.model_copy(update={"loss_threshold": case["threshold"]}),
            case["expected"],
        )
        table = returns_of(book, options).or1
        assert list(table.years) == expected["years"]
        assert {row: table.rows[row] for row in expected["or1_rows"]} == expected["or1_rows"]
        basel = regulatory_capital(INDICATOR, options, book=book).basel3
        assert (basel.lc, basel.losses.events) == (
            expected["loss_component"],
            len(set(expected["events_counted"]) - set(case["excluded_events"])),
        )


KINDS = ["Provision", "Release", "Loss", "Recovery", "Insurance", "Loss", "Loss", "Loss", "Loss", "Recovery"]
SHAPES = {
    "a row for each posting": pd.DataFrame(EXAMPLE, columns=COLUMNS),
    "a kind and one amount": pd.DataFrame(
        [
            (event, date, kind, abs(sum(amounts)))
            for (event, date, *amounts), kind in zip(EXAMPLE, KINDS, strict=True)
            if event != "D"
        ],
        columns=["Event ID", "Date", "Buchung", "Amount"],
    ),
    "a column of provisions": pd.DataFrame(
        [
            (event, date, gross * (event != "A"), gross * (event == "A"), *rest)
            for event, date, gross, *rest in EXAMPLE
        ],
        columns=["Event ID", "Date", "Gross loss", "Provision", "Recovery", "Insurance"],
    ),
    "dated recovery columns": pd.DataFrame(
        [
            ("A", "2018-06-20", 300, 500, "2016-03-10", None, None, None, None),
            (None, "2019-11-05", 250, None, None, 40, "2020-02-14", 120, "2021-05-03"),
            ("C", "2021-09-30", 15, *[None] * 6),
            ("C", "2023-01-16", 9, *[None] * 6),
            ("E", "2024-08-01", 120, None, None, 110, "2025-02-10", None, None),
        ],
        columns=[
            "Event ID",
            "Date",
            "Gross loss",
            "Provision",
            "Provision date",
            "Recovery",
            "Recovery date",
            "Insurance",
            "Insurance date",
        ],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_extract_gives_the_same_years(shape):
    stated = {"amount_unit": 1000, "provisions": "included" if "dated" in shape else None}
    book = book_of(SHAPES[shape], **stated)
    returns = returns_of(book)
    assert (returns.or1.rows["1"], returns.loss_component) == (ROW_1, 801_000)
    assert {"loss", "recovery", "insurance"} <= set(book.ledger.postings["kind"])
    assert book.events["nominal_amount"].iloc[-1] == 120_000
    earlier = book_of(SHAPES[shape], as_of="2019", **stated)
    assert earlier.sample().amounts.tolist() == [300_000, 250_000]


def test_the_loss_component_ignores_the_models_window():
    figures = {
        regulatory_capital(INDICATOR, RegulatorySettings(), book=example(start=start)).basel3.lc
        for start in (None, "2010", "2022")
    }
    assert list(figures) == [pytest.approx(15 * 534_000 / (8 + 10 / 12))]


def test_the_first_releases_rule_is_kept_for_its_runs():
    basel = regulatory_capital(
        INDICATOR, RegulatorySettings(), book=example(posting_dates="first", start="2015")
    ).basel3
    assert basel.lc == 15 * (300_000 + 90_000 + 24_000) / 10


@pytest.mark.parametrize(
    ("header", "stated", "modelled", "is_warned"),
    [
        ("Net loss", None, 100_000, True),
        ("Net loss", False, 70_000, False),
        ("Amount", None, 70_000, True),
        ("Amount", True, 100_000, False),
        ("Net loss before insurance", None, 70_000, False),
    ],
)
def test_insurance_is_deducted_once(header, stated, modelled, is_warned):
    frame = pd.DataFrame({"Date": ["2024-03-01"], header: 70_000, "Insurance": 30_000})
    book = book_of(frame, net_of_insurance=stated)
    assert (book.summary.total, sum(returns_of(book).or1.rows["1"])) == (modelled, modelled - 30_000)
    assert ("insurance_assumed" in codes(book.ledger.extract)) == is_warned


@pytest.mark.parametrize(
    ("columns", "stated", "total"),
    [
        ({"Gross loss": [100, 200], "Provision": [50, 200]}, None, 300),
        ({"Gross loss": [100, 200], "Provision": [50, 200]}, "separate", 550),
        ({"Gross loss": [100, 200], "Provision": [50, 300]}, None, 650),
        ({"Gross loss": [100, 200], "Provision": [50, 20], "Net loss": [150, 220]}, None, 370),
        ({"Net loss": [100, None], "Provision": [0, 70]}, None, 170),
    ],
)
def test_provisions_count_once(columns, stated, total):
    assert book_of(pd.DataFrame({"Date": "2024-03-01", **columns}), provisions=stated).summary.total == total


def test_exclusions_by_scope_and_their_effects(excluding):
    exclusions = excluding("A;Sold;Board;regulatory", "B;One-off;CRO;Model", "E;Sold;Board;both")
    book = example(exclusions=exclusions)
    returns = returns_of(book)
    assert book.sample().amounts.tolist() == [300_000, 24_000, 18_000]
    assert (returns.or1.rows["1"], returns.loss_component) == (ROW_1, 1.5 * 114_000)
    assert [(one.loss_component, one.modelled_amount) for one in returns.exclusions] == [
        (450_000, None),
        (None, 210_000),
        (180_000, 120_000),
    ]
    assert "model_exclusions" in codes(book)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Z;Sold;Board;both"], r'row 2: 1 excluded id \("Z"\) matched no event'),
        (["A;Sold;;both"], 'row 2: "approved_by" is blank'),
        (["A;Sold;Board;all"], "regulatory, model or both"),
        (["A;Sold;Board;both", "A;Again;Board;model"], "row 3.*already excluded on row 2"),
    ],
)
def test_bad_exclusions(excluding, rows, message):
    with pytest.raises(InputError, match=message):
        example(exclusions=excluding(*rows))


def test_credit_related_events_are_left_out():
    frame = pd.DataFrame(EXAMPLE, columns=COLUMNS).assign(credit_related=["Y", *["N"] * 9])
    for scope, component, events in (("regulatory", 351_000, 5), ("both", 351_000, 4), ("none", 801_000, 5)):
        book = book_of(frame, amount_unit=1000, exclude_credit_related=scope)
        assert (returns_of(book).loss_component, len(book.sample())) == (component, events)


def test_or2_and_or3():
    returns = returns_of(example())
    ilm = np.log(np.e - 1 + (801_000 / 420e6) ** 0.8)
    assert [returns.or2.rows[row] for row in ("1", "1a", "2", "4", "5")] == [2e9, [3e9] * 3, 1e9, 3e9, 420e6]
    assert list(returns.or3.rows.values()) == pytest.approx([420e6, ilm, 420e6 * ilm, 12.5 * 420e6 * ilm])
    assert returns.or1.answers == {"11": True, "12": None, "13": 20_000}
    european = returns_of(example(), TEN_YEARS.model_copy(update={"regime": "crr3"}))
    assert (european.or3.rows["2"], european.or3.rows["3"]) == (None, 420e6)


def test_a_table_without_its_inputs_says_what_it_needs():
    returns = Filing(example(), RegulatoryInputs(), TEN_YEARS).returns()
    assert (returns.or2, returns.c17_01) == (None, None)
    assert "--indicator" in returns.left_out["or3"]
    assert "business_line=HEADER" in returns.left_out["c17_02"]
    assert (
        "per_euro" in Filing(example(currency="USD"), RegulatoryInputs(), TEN_YEARS).returns().left_out["or1"]
    )


COREP = pd.DataFrame(
    [
        ("new", "2024-02-01", 150_000, 0, 0, "RB", "EF", "Bank"),
        ("new", "2024-02-01", 50_000, 0, 0, "CB", "EF", "Bank"),
        ("new", "2024-02-04", 0, 20_000, 0, "RB", "EF", "Bank"),
        ("new", "2024-09-01", 0, 7_000, 0, "RB", "EF", "Bank"),
        ("grown", "2023-05-01", 8_000, 0, 0, "RB", "EF", "Bank"),
        ("grown", "2024-05-01", 2_000, 0, 0, "RB", "EF", "Bank"),
        ("raised", "2022-05-01", 40_000, 0, 0, "RB", "IF", "Leasing"),
        ("raised", "2024-05-01", 300_000, 0, 5_000, "RB", "IF", "Leasing"),
        ("dropped", "2023-05-01", 30_000, 0, 0, "TS", "EDPM", "Bank"),
        ("dropped", "2024-08-01", -25_000, 0, 0, "TS", "EDPM", "Bank"),
        ("small", "2024-03-01", 9_000, 500, 0, "RB", "EF", "Bank"),
    ],
    columns=[*COLUMNS, "business_line", "event_type", "legal_entity"],
)


def test_c17_worked_by_hand():
    book = book_of(COREP, threshold=10_000)
    returns = returns_of(book)
    totals = {row: cells["0080"] for row, cells in returns.c17_01.rows.items() if cells["0080"]}
    assert totals == {
        **{"0130": 1, "0140": -30_000},
        **{"0310": 1, "0320": 50_000, "0350": 50_000, "0360": 50_000},
        **{"0410": 2, "0420": 140_000, "0430": 1, "0440": 300_000, "0450": 300_000, "0460": 440_000},
        **{"0470": 7_000, "0480": 5_000},
        **{"0910": 2, "0911": 1, "0913": 1, "0920": 190_000, "0921": 10_000, "0923": 180_000},
        **{"0930": 2, "0935": 1, "0936": 1, "0940": 270_000, "0945": 300_000, "0946": -30_000},
        **{"0950": 300_000, "0960": 490_000, "0970": 7_000, "0980": 5_000},
    }
    assert [returns.c17_01.rows["0920"][column] for column in ("0010", "0020", "0090")] == [
        0,
        190_000,
        10_000,
    ]
    (large,) = returns.c17_02.rows
    shown = [large[code] for code in ("0010", "0050", "0060", "0070", "0110", "0120", "0170")]
    assert shown == ["new", 2, 180_000, 173_000, 50_000, 130_000, "Bank"]
    june = returns_of(book, half_year="2024-H1", legal_entity="bank").c17_01.rows
    assert [june[row]["0080"] for row in ("0920", "0940", "0970")] == [190_000, 0, 0]
    for chosen, message in (
        ({"half_year": "2025-H1"}, "after the run's"),
        ({"legal_entity": "X"}, '"Leasing"'),
    ):
        with pytest.raises(InputError, match=message):
            returns_of(book, **chosen)


def random_ledger(seed, postings=400):
    """Whole amounts, so that halves are exact, over few enough events that most have several postings."""
    rng = np.random.default_rng(seed)
    event, kind = rng.integers(0, postings // 3, postings), rng.choice(4, postings, p=[0.65, 0.1, 0.15, 0.1])
    size = np.ceil(rng.lognormal(10.5, 1.8, postings))
    return pd.DataFrame(
        {
            "entry": range(postings),
            "event_id": event,
            "date": rng.choice(pd.date_range("2022-01-01", "2025-03-01"), postings),
            "gross_loss": size * ((kind == 0) - 0.25 * (kind == 1)),
            "recovery": size / 4 * (kind == 2),
            "insurance_recovery": size / 4 * (kind == 3),
            "business_line": rng.choice(LINES, postings),
            "event_type": np.array(basel_names("event_type"))[event % 7],
            "legal_entity": np.where(event % 2, "North", "South"),
            "status": np.where(event % 11, "Closed", "Rejected"),
        }
    )


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_totals_add_across_rows_columns_and_entities(seed):
    frame = random_ledger(seed)
    book = book_of(frame, threshold=10_000)
    returns = returns_of(book)
    assert returns.reconciliation.to_model.start == frame["gross_loss"].sum()
    table = pd.DataFrame(returns.c17_01.rows).T[list(TYPE_COLUMNS)].astype(float)
    additive = table[~table.index.str[2].isin(["5", "6"])]
    assert additive.iloc[:, :7].sum(axis=1).tolist() == pytest.approx(additive["0080"].tolist(), abs=0.05)
    parts = {f"09{row}0": [f"0{line}{row}0" for line in range(9)] for row in "2478"}
    parts |= {f"09{row}0": [f"09{row}{size}" for size in "1234"] for row in "1"}
    for total, rows in (
        *parts.items(),
        ("0920", ["0921", "0922", "0923", "0924"]),
        ("0940", ["0945", "0946"]),
    ):
        assert table.loc[rows].sum().tolist() == pytest.approx(table.loc[total].tolist(), abs=0.05)
    for row in returns.c17_02.rows:
        assert sum(row[f"{code:04}"] for code in range(80, 170, 10)) == pytest.approx(row["0060"], abs=0.05)
    north, south = (returns_of(book, legal_entity=name).or1.rows for name in ("North", "South"))
    for row, figures in returns.or1.rows.items():
        assert np.add(north[row], south[row]) == pytest.approx(figures, abs=0.02)
    kept = frame[(frame["status"] == "Closed") & (frame["date"] <= "2024-12-31")]
    net = (kept["gross_loss"] - kept["recovery"] - kept["insurance_recovery"]).groupby(kept["event_id"]).sum()
    assert returns.loss_component == pytest.approx(1.5 * net[net >= 20_000].sum())


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_splitting_a_posting_changes_nothing(seed):
    frame, money = random_ledger(seed), COLUMNS[2:]
    share = np.random.default_rng(seed).choice([0.25, 0.5, 1.0], len(frame))[:, None]
    first, second = frame.copy(), frame.assign(entry=frame["entry"] + len(frame))
    first[money], second[money] = frame[money] * share, frame[money] * (1 - share)
    whole, split = (returns_of(book_of(one, threshold=10_000)) for one in (frame, pd.concat([first, second])))
    assert (split.or1, split.c17_01, split.c17_02) == (whole.or1, whole.c17_01, whole.c17_02)
    assert split.reconciliation == whole.reconciliation


def test_every_cell_is_traced_to_its_postings():
    filing = Filing(book_of(random_ledger(1), threshold=10_000), INDICATOR, RegulatorySettings())
    returns = filing.returns()
    cells = {
        f"OR1:{row}:{year}": (value, row in "2479")
        for row, values in returns.or1.rows.items()
        for year, value in zip(returns.or1.years, values, strict=True)
    }
    for row, values in returns.c17_01.rows.items():
        if row[1] in "49":
            cells |= {
                f"C 17.01:{row}:{column}": (values[column], row[2] in "13") for column in ("0020", "0080")
            }
    cells |= {
        f"C17.02:{returns.c17_02.rows[0]['0010']}:{code}": (returns.c17_02.rows[0][code], False)
        for code in ("0060", "0070", "0120")
    }
    for cell, (value, is_count) in cells.items():
        postings = filing.trace(cell)
        traced = postings["event_id"].nunique() if is_count else postings["amount"].sum()
        assert traced == pytest.approx(value, abs=0.006), cell
    with pytest.raises(InputError, match="TABLE:ROW:COLUMN"):
        filing.trace("OR9:1:2024")
