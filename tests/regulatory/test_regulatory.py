"""The Basel formulas against published examples and figures worked by hand."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcap.core.errors import InputError
from opcap.losses import LossSettings, build_book, read_extract
from opcap.regulatory import RegulatoryInputs, RegulatorySettings, basel2, read_inputs, regulatory_capital
from opcap.regulatory.basel3 import indicator_component, loss_multiplier
from opcap.regulatory.inputs import INDICATOR_ITEMS
from opcap.regulatory.templates import TEMPLATES
from opcap_cli.main import main

INCOME = """year,business_line,gross_income,loans
2022,RB,100,1000
2022,TS,-200,
2022,AM,50,
2023,RB,100,2000
2023,TS,100,
2023,AM,50,
2024,RB,100,3000
2024,TS,200,
2024,AM,-50,
"""
# In billions. Margins 3, −1, 2 give 2, under the cap of 2.25; services 0.3 + 1; financial 0.4 + 0.1; BI = 4.
INDICATOR = f"""year,{",".join(INDICATOR_ITEMS)}
2022,5,2,100,0.2,0.6,0.3,1,0.5,0.6,0.1
2023,1,2,100,0.2,0.0,0.3,1,0.5,-0.6,-0.1
2024,4,2,100,0.2,0.0,0.3,1,0.5,0,0.1
"""
BIC = 0.12e9 + 0.15 * 3e9


@pytest.fixture
def compute(tmp_path):
    def compute(book=None, losses=None, line_capital=(), total_assets=None, **stated):
        for name in set(stated) & {"income", "indicator", "exposures", "scorecard"}:
            (tmp_path / f"{name}.csv").write_text(stated[name], encoding="utf-8")
            stated[name] = tmp_path / f"{name}.csv"
        settings = RegulatorySettings(**stated)
        inputs = read_inputs(settings, losses)
        assert RegulatoryInputs.from_record(json.loads(json.dumps(inputs.to_record()))) == inputs
        return regulatory_capital(
            inputs, settings, book=book, line_capital=line_capital, total_assets=total_assets
        )

    return compute


@pytest.fixture
def history(tmp_path):
    """Each year loses 76 million net of insurance, and has two events that fall under €20,000."""

    def history(first=2015, currency="EUR", **settings):
        rows = "".join(
            f"{year}-01-15,100000000,10000000,14020000,{currency}\n{year}-05-15,19999,0,0,{currency}\n"
            f"{year}-08-15,50000,0,40000,{currency}\n{year}-12-10,20000,0,0,{currency}\n"
            for year in range(first, 2025)
        )
        (tmp_path / "losses.csv").write_text(f"date,gross loss,recovery,insurance,currency\n{rows}")
        return build_book(read_extract(tmp_path / "losses.csv"), settings=LossSettings(**settings))

    return history


def test_the_published_examples(compute, reference_fits):
    reference = reference_fits["regulatory"]
    income = "year,business_line,gross_income,loans\n" + "".join(
        f"{2022 + step},{line},{values[step]},{reference['loans'].get(line, [''] * 3)[step]}\n"
        for line, values in reference["gross_income"].items()
        for step in range(3)
    )
    result = compute(income=income)
    for name in ("basic_indicator", "standardised", "alternative_standardised"):
        assert getattr(result, name) == pytest.approx(reference[name], rel=1e-12)
    without = compute(income=income, offset_negative_lines=False).standardised
    assert without == pytest.approx(reference["standardised_without_offset"], rel=1e-12)
    assert indicator_component(35e9) == pytest.approx(reference["bic_for_bi_of_35e9"], rel=1e-12)
    for ratio, multiplier in reference["ilm_for_lc_over_bic"].items():
        assert loss_multiplier(float(ratio), 1) == pytest.approx(multiplier, abs=5e-7)


def test_a_negative_year_leaves_the_basic_mean_but_counts_as_zero_in_the_standardised(compute):
    result = compute(income=INCOME + "2019,RB,9999,1\nTotal,,450,\nSource: finance\n")
    assert result.basic_indicator == pytest.approx(0.15 * 250)
    assert result.standardised == pytest.approx((0 + 36 + 42) / 3)
    assert result.income_years == (2022, 2023, 2024)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (0 + (8.4 + 24) + (8.4 + 30)) / 3),
        ({"pool_banking_lines": True}, (0 + (10.5 + 24) + (10.5 + 30)) / 3),
        ({"pool_other_lines": True}, (0 + (8.4 + 27) + (8.4 + 27)) / 3),
        ({"pool_banking_lines": True, "pool_other_lines": True}, 2 * (10.5 + 27) / 3),
        ({"offset_negative_lines": False}, 8.4 + (6 + 24 + 36) / 3),
    ],
)
def test_the_alternative_standardised_options(compute, options, expected):
    assert compute(income=INCOME, **options).alternative_standardised == pytest.approx(expected)


def test_total_income_alone_gives_only_the_basic_indicator(compute):
    result = compute(income="Año;Ingresos brutos\n2022;1.000,50\n2023;2.000,00\n2024;2.999,50\n")
    assert (result.basic_indicator, result.standardised, result.basel3) == (pytest.approx(300), None, None)


def test_a_banks_own_lines_are_mapped_or_refused(compute):
    own = INCOME.replace("AM", "Fiducia")
    with pytest.raises(InputError, match=r'row 4: "Fiducia".*business_lines'):
        compute(income=own)
    mapped = compute(income=own, losses=LossSettings(business_lines={"Fiducia": "AM"}))
    assert mapped.standardised == compute(income=INCOME).standardised


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"income": INCOME.replace("2023", "2021")}, "no figures for the year 2023"),
        ({"income": INCOME.replace("2023,TS,100,\n", "")}, '"TS" has no row for 2023'),
        ({"income": INCOME + "2024,RB,1,1\n"}, "row 11 repeats"),
        ({"income": INCOME.replace("2023,TS,100", "2023,TS,")}, "row 6: gross_income is blank"),
        ({"income": INCOME.replace("2023,TS,100", "2023,TS,lots")}, '"lots", which is not a number'),
        ({"income": INCOME.replace("100,2000", "100,")}, "row 5: loans is blank"),
        ({"income": INCOME.replace("100,2000", "1,100,2000")}, "row 5 has more cells"),
        ({"income": INCOME.replace("gross_income", "gross_income (EUR m)")}, "regulatory.unit"),
        ({"indicator": INDICATOR.replace("dividends", "x")}, 'no column for "dividends"'),
        ({"indicator": INDICATOR.replace("dividends", "dividends (USD)")}, "EUR.*USD.*per_euro"),
        ({"indicator": INDICATOR, "losses": LossSettings(currency="COP")}, "EUR.*COP.*per_euro"),
        ({"scorecard": "business_line,score\nRB,7\n"}, "from 1 to 5"),
        ({"scorecard": "business_line,score\nRB,4\n"}, "no capital to scale"),
    ],
)
def test_bad_files_are_refused_with_the_place(compute, files, message):
    with pytest.raises(InputError, match=message):
        compute(**files)


@pytest.mark.parametrize(("first", "window"), [(2015, {}), (2008, {}), (2015, {"years": 3}), (2019, {})])
def test_basel3_takes_up_to_ten_years_of_net_losses_whatever_the_models_window(
    compute, history, first, window
):
    third = compute(history(first, **window), indicator=INDICATOR, unit=1e9).basel3
    assert (third.bi, third.bic, third.lc) == pytest.approx((4e9, BIC, 2 * BIC))
    assert third.losses.years == min(10, 2025 - first)
    assert third.capital == pytest.approx(BIC * math.log(math.e - 1 + 2**0.8))
    assert third.risk_weighted_assets == pytest.approx(12.5 * third.capital)


@pytest.mark.parametrize(
    ("first", "settings", "reason"),
    [
        (2021, {"unit": 1e9}, "five"),
        (2015, {"unit": 1e9, "regime": "crr3"}, "CRR3"),
        (2015, {"unit": 0.24e9}, "€1bn"),
    ],
)
def test_where_the_multiplier_is_one(compute, history, first, settings, reason):
    third = compute(history(first), indicator=INDICATOR, **settings).basel3
    assert (third.ilm, third.capital) == (1, third.bic)
    assert reason in third.ilm_reason
    assert third.capital_with_losses > third.capital


def test_the_interest_margin_is_capped_and_expenses_may_be_negative(compute):
    text = INDICATOR.replace(",2,100,", ",-2,40,")
    result = compute(indicator=text, unit=1e9)
    assert result.basel3.interest_component == pytest.approx(0.9e9 + 0.2e9)
    assert {note.code for note in result.notes} == {"expenses_negative", "euros_assumed", "no_loss_history"}


def test_another_currency_needs_a_rate_for_the_thresholds(compute, history):
    with pytest.raises(InputError, match="per_euro"):
        compute(history(currency="SEK"), indicator=INDICATOR, unit=1e10)
    third = compute(history(currency="SEK"), indicator=INDICATOR, unit=1e10, per_euro=10).basel3
    assert (third.bic, third.losses.threshold, third.losses.events) == (pytest.approx(10 * BIC), 200_000, 10)
    with pytest.raises(InputError, match="losses is SEK"):
        compute(history(currency="SEK"), income=INCOME.replace("loans", "loans €"))


def test_internal_measurement(compute):
    text = "business_line,event_type,EI,PE,LGE,gamma,RPI\nRB,EF,1000,2%,0.5,4,1.5\nCB,IF,500,0.01,0.2,10,\n"
    internal = compute(exposures=text).internal_measurement
    assert (internal.expected_loss, internal.capital) == pytest.approx((10 + 1, 60 + 10))


def test_the_scorecard_scales_each_line_and_the_comparison_checks_assets(compute):
    cells = [("Retail banking", 60.0), ("Retail banking", 40.0), ("Cards", 50.0), ("Other", 10.0)]
    scores = "business_line,question,score,weight\nRB,a,5,3\nRB,b,1,1\ncards,a,1,1\n"
    result = compute(scorecard=scores, income=INCOME, line_capital=cells, total_assets=1000)
    assert [line.scaled for line in result.scorecard.lines] == pytest.approx([90, 60, 10])
    basic = next(one for one in result.comparison if one.name == "Basic indicator")
    assert (basic.ratio_to_economic, basic.share_of_assets) == pytest.approx((37.5 / 160, 0.0375))
    (warning,) = (note.text for note in result.notes if note.code == "regulatory_above_assets")
    assert "Basic indicator" in warning
    assert "Standardised" not in warning


def test_the_file_of_control_scores_serves_as_the_scorecard(compute):
    scores = "business_line,event_type,score\n,,1\nRB,External fraud,4\n"
    result = compute(scorecard=scores, line_capital=[("Retail banking", 100.0), ("Cards", 50.0)])
    assert [line.scaled for line in result.scorecard.lines] == pytest.approx([105, 60])


@given(st.lists(st.floats(-1e3, 1e3), min_size=24, max_size=24), st.booleans())
def test_the_lines_add_up_to_the_standardised_capital(values, offset):
    rows = [basel2.LineIncome(at // 8, list(basel2.BETAS)[at % 8], value) for at, value in enumerate(values)]
    by_line = basel2.standardised_by_line(rows, offset=offset)
    assert sum(by_line.values()) == pytest.approx(basel2.standardised(rows, offset=offset), abs=1e-9)
    assert basel2.standardised(rows) <= basel2.standardised(rows, offset=False) + 1e-9


def test_the_command_runs_on_the_templates(tmp_path, capsys):
    arguments = ["regulatory", "--home", str(tmp_path)]
    assert main(arguments) == 2
    for name, text in TEMPLATES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
        arguments += [f"--{name.removesuffix('.csv')}", str(tmp_path / name)]
    capsys.readouterr()
    assert main([*arguments, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["basic_indicator"] == pytest.approx(0.15 * 1800e6)
    assert {"bi", "bic", "lc", "ilm", "capital"} <= document["basel3"].keys()
    assert main(arguments) == 0
    assert "270,000,000" in capsys.readouterr().out
