"""Public files as their publishers save them, against independently recorded readings."""

import json

import numpy as np
import pytest

from opcap.core.errors import InputError
from opcap.losses import LossSettings, build_book, read_extract, read_prices, read_rates

LOSSES = {
    "danish_fire.csv": False,
    "danish_fire_split.csv": False,
    "four_cells.csv": False,
    "basel_cells_2010.csv": False,
    "tsa_claims_2014.xls": False,
    "noaa_disasters.csv": False,
    "norwegian_fire.csv": False,
    "pipeline_accidents.csv": True,
    "french_interruption.csv": True,
}
PRICES = [
    ("fred_us.csv", None),
    ("fred_us.csv", "CPIAUCSL"),
    ("fred_denmark.csv", None),
    ("bls_us.xlsx", None),
    ("bls_us.xlsx", "CUUR0000SA0"),
    ("eurostat.csv.gz", "DE"),
    ("eurostat.csv.gz", "Germany"),
    ("eurostat.csv.gz", "geo=DE, CP00, I15"),
    ("ine_spain.csv", None),
    ("ine_spain.csv", "indice general"),
    ("ine_spain.csv", "Índice general / Índice"),
    ("dane_colombia.xlsx", None),
    ("dst_denmark.csv", None),
    ("world_bank.csv", "DNK"),
    ("world_bank.csv", "Denmark"),
    ("inegi_mexico.xlsx", None),
    ("inegi_mexico.xlsx", "Fuente"),
    ("inegi_mexico.xlsx", "Índice general"),
]


@pytest.fixture(scope="module")
def truth(shared):
    return json.loads((shared / "data" / "truth.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "has_rivals"), LOSSES.items())
def test_losses(shared, truth, name, has_rivals):
    path, expected = shared / "data" / "losses" / name, truth[f"losses/{name}"]
    columns = {"amount": expected["amount_column"]} if has_rivals else {}
    if has_rivals:
        with pytest.raises(InputError, match=f'--column "amount={expected["amount_column"]}"'):
            read_extract(path)
    extract = read_extract(path, LossSettings(columns=columns))
    book = build_book(extract)
    summary = book.summary
    assert {expected["date_column"], expected["amount_column"]} <= set(extract.sources[0].columns.values())
    assert (summary.rows, summary.events) == (expected["rows"], expected["usable_rows"])
    assert summary.total == pytest.approx(expected["usable_total"], rel=1e-12)
    assert book.events["nominal_amount"].max() == pytest.approx(expected["amount_max"], rel=1e-12)
    assert str(summary.first_date) == expected["usable_date_min"]
    assert str(summary.last_date) == expected["usable_date_max"]
    assert summary.set_aside.get("zero amount", 0) == expected["unusable"]["amount_zero"]
    assert summary.set_aside.get("blank amount", 0) == expected["unusable"]["amount_missing_or_text"]
    assert extract.quality.unreadable_rows == book.quality.row_difference == 0


def test_a_column_called_cell_gives_cells(shared):
    book = build_book(read_extract(shared / "data" / "losses" / "four_cells.csv"))
    assert [cell.business_line for cell in book.cell_samples()] == ["1", "2", "3", "4"]


@pytest.mark.parametrize(("name", "series"), PRICES)
def test_prices(shared, truth, name, series):
    expected = truth[f"prices/{name}"]
    (found,) = read_prices(shared / "data" / "prices" / name, LossSettings(cpi_series=series)).series
    values = {
        month[: len(expected["first"])]: value
        for month, value in zip(found.months, found.values, strict=True)
    }
    assert (len(values), min(values), max(values)) == (
        expected["observations"],
        expected["first"],
        expected["last"],
    )
    assert {month: values[month] for month in expected["true_pairs"]} == pytest.approx(
        expected["true_pairs"], rel=1e-13
    )


def test_a_file_of_many_countries_lists_them_or_serves_each(shared):
    path = shared / "data" / "prices" / "eurostat.csv.gz"
    with pytest.raises(InputError, match=r'(?s)--cpi-series.*"DE"'):
        read_prices(path)
    prices = read_prices(path, countries=["Alemania", "GRC", "Peru"])
    assert {series.country: series.name for series in prices.series} == {"Alemania": "DE", "GRC": "EL"}


def test_an_agency_series_of_rates_is_no_index(shared):
    settings = LossSettings(cpi_series="Índice general, Variación anual")
    with pytest.raises(InputError, match="not an index"):
        read_prices(shared / "data" / "prices" / "ine_spain.csv", settings)


def test_ecb_history(shared, truth):
    rates = read_rates(shared / "data" / "rates" / "ecb.csv", currencies=["USD", "GBP", "DKK", "COP"])
    assert rates.base == "EUR"
    assert [note.level for note in rates.notes] == ["info"]
    for day, pairs in truth["rates/ecb.csv"]["true_pairs"].items():
        assert {code: rates.per_base(code, np.array([day], "datetime64[D]"))[0][0] for code in pairs} == pairs
