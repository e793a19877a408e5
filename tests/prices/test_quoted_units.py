"""Rates that are quoted per 100 units, rates that cannot be right, and Banxico's English downloads."""

import numpy as np
import pytest

from opcap.losses import LossSettings, read_rates
from tests.support import codes

NORGES = "FREQ;Frequency;BASE_CUR;Base Currency;QUOTE_CUR;Quote Currency;DECIMALS;UNIT_MULT;Unit Multiplier;"
NORGES += "TIME_PERIOD;OBS_VALUE\n"
YEN = "B;Business;JPY;Japanese yen;NOK;Norwegian krone;4;2;Hundreds;2024-01-02;7.25\n"
OTHERS = "B;Business;SEK;Swedish krona;NOK;Norwegian krone;2;2;Hundreds;2024-01-02;101.5\n"
OTHERS += "B;Business;EUR;Euro;NOK;Norwegian krone;4;0;Units;2024-01-02;11.28\n"
SNB = '"CubeId";"devkum"\n"PublishingDate";"2024-02-01 14:30"\n\n"Date";"D0";"D1";"Value"\n'
SNB += '"2024-01";"M0";"EUR1";"0.94"\n"2024-01";"M0";"JPY100";"0.59"\n'
SNB += '"2024-01";"M1";"EUR1";"0.93"\n"2024-01";"M1";"JPY100";"0.58"\n'
SIE = '"Banco de México"\n"Date: 02/15/2024 10:00:00"\n\n"Title","Exchange rate pesos per US dollar, Used to '
SIE += 'settle liabilities denominated in foreign currency, Date of determination (FIX)"\n'
SIE += '"Period available","11/12/1991 - 02/15/2024"\n"Frequency","Daily"\n"Unit","Pesos per US Dollar"\n'
DOLLARS = "01/01/2024,N/E\n01/02/2024,17.03\n02/01/2024,17.13\n"


def price(write, text, of, currency, **stated):
    rates = read_rates(write(text), LossSettings(currency=currency, **stated), [of])
    day = np.array(["2024-01-20"], "datetime64[D]")
    return (rates.per_base(currency, day)[0] / rates.per_base(of, day)[0])[0], codes(rates)


@pytest.mark.parametrize(
    ("text", "of", "currency", "expected"),
    [
        (NORGES + YEN, "JPY", "NOK", 0.0725),
        (NORGES + YEN + OTHERS, "SEK", "NOK", 1.015),
        (NORGES + YEN + OTHERS, "JPY", "EUR", 0.0725 / 11.28),
        (SNB, "JPY", "CHF", 0.0059),
        (SNB, "JPY", "EUR", 0.0059 / 0.94),
        ("Date,EUR1,JPY100\n2024-01-02,0.94,0.59\n", "JPY", "CHF", 0.0059),
        ("Date,1 EUR,100 JPY\n2024-01-02,0.94,0.59\n", "EUR", "CHF", 0.94),
        ("date,currency,rate\n2024-01-02,100 JPY,0.59\n", "JPY", "CHF", 0.0059),
        ("Date,CHF per 100 JPY\n2024-01-02,0.59\n2024-01-03,0.59\n", "JPY", "CHF", 0.0059),
        ("Date,JPY100/CHF\n2024-01-02,0.59\n2024-01-03,0.59\n", "JPY", "CHF", 0.0059),
        (SIE + '"Date","SF43718"\n' + DOLLARS, "USD", "MXN", 17.03),
        ("Date,Determination,Publication DOF,For payments\n01/19/2024,17.1,17.2,17.3\n", "USD", "MXN", 17.1),
        ("Date,FIX 1/,Official Gazette 2/,For payments 3/\n01/19/2024,17.1,17.2,17.3\n", "USD", "MXN", 17.1),
    ],
)
def test_a_rate_is_the_price_of_the_units_that_the_file_states(write, text, of, currency, expected):
    rate, noted = price(write, text, of, currency)
    assert rate == pytest.approx(expected)
    assert "rate_implausible" not in noted


@pytest.mark.parametrize(("rate", "quote"), [(0.59, "in_base"), (170, "in_base"), (0.0059, "per_base")])
def test_an_implausible_rate_is_named_although_its_options_are_stated(write, rate, quote):
    text = f"date,currency,rate\n2024-01-02,JPY,{rate}\n"
    assert "rate_implausible" in price(write, text, "JPY", "CHF", fx_base="CHF", fx_quote=quote)[1]
