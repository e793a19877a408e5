import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcap.core.formatting import (
    Unit,
    day,
    exact,
    half_width,
    level,
    money,
    number,
    p_value,
    percent,
    rounded,
    short,
    written_parts,
)


def plain(text):
    return text.replace("\u00a0", " ")


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (993_456_000, None, "EUR 993 million"),
        (993_456_000, 1e5, "EUR 993 million"),
        (993_456_000, 8e7, "EUR 990 million"),
        (6_360.94, 4_000, "EUR 6,400"),
        (999_700_000, None, "EUR 1.00 billion"),
        (-2_500_000, None, "EUR −2.50 million"),
        (0.03756, None, "EUR 0.0376"),
        (0, 5, "EUR 0"),
        (3.2e21, None, "EUR 3.20e+21"),
    ],
)
def test_money_has_its_currency_and_the_digits_its_error_supports(value, error, written):
    assert plain(money(value, "EUR", error)) == written


@given(st.floats(1e-5, 1e14), st.floats(1e-6, 1e-2))
def test_rounding_moves_a_figure_by_less_than_its_error_or_its_last_digit(value, share):
    read_back = float(number(value, error=share * value).replace(",", ""))
    assert abs(read_back - value) <= share * value


@pytest.mark.parametrize("missing", [None, float("inf"), float("nan")])
def test_a_figure_that_does_not_exist_is_never_a_number(missing):
    assert {
        number(missing),
        money(missing, "EUR"),
        short(missing),
        exact(missing),
        Unit("EUR", 6)(missing),
    } == {"–"}


def test_a_table_shares_one_unit():
    unit = Unit.suited_to(9.5e8, "EUR")
    assert unit.caption == "Amounts in EUR million."
    assert [unit(value) for value in (9.5e8, 48_300, 12, 0, -3e6)] == [
        "950",
        "0.0483",
        "<0.001",
        "0",
        "−3.00",
    ]
    assert Unit.suited_to(6400, None).caption == "Amounts in the extract’s own unit."


def test_small_formats():
    assert [short(value) for value in (999_700, 1e9, 27.56e6, 50)] == ["1m", "1bn", "27.6m", "50"]
    assert [level(0.999), level(0.9997), level(0.95)] == ["99.9%", "99.97%", "95%"]
    assert [percent(0.0001), percent(-0.031, signed=True), percent(0)] == ["<0.1%", "−3.1%", "0.0%"]
    assert [p_value(1e-9), p_value(0.0123), p_value(0.456)] == ["<0.001", "0.012", "0.46"]
    assert plain(day("2019-06-30")) == "30 June 2019"
    assert half_width(10, 8, 20) == 2


def test_formatting_needs_no_matplotlib():
    code = "import sys, opcap.report.summary; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_part_too_small_to_show_is_not_written_as_zero():
    written = written_parts([1077e6, 3e6, 0.0], rounded(1080e6))
    assert written == ["1,080,000,000", "< 10,000,000", "0"]
