import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap.core.errors import InputError
from opcap.tables.choices import read_amounts
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.numbers import number_column


def amounts(cells, separator=";", stated=None, **neighbours):
    columns = {"amount": TextColumn.of(cells)} | {
        name: TextColumn.of(other) for name, other in neighbours.items()
    }
    notes = []
    grid = TextGrid("f.csv", tuple(columns.values()), separator=separator)
    return read_amounts(grid, columns, stated, notes)["amount"], [note.code for note in notes]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,20", "1.234,56"], [1.2, 1234.56]),
        (["1,234.56", "1,234"], [1234.56, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["119,942", "2,0"], [119.942, 2]),
        (["1 234,5", "1\u00a0234\u202f567,25"], [1234.5, 1234567.25]),
        (["1'234.50", "1’234’567"], [1234.5, 1234567]),
        (["1'234.567,89", "12,5"], [1234567.89, 12.5]),
        (["12,34,567.00", "1,00,000"], [1234567, 100000]),
        (["(1,234.50)", "$(5.00)", "7.5-", "−3.5"], [-1234.5, -5, -7.5, -3.5]),
        (["-$4.25", "9.00 CR", "+2.5"], [-4.25, -9, 2.5]),
        (["1.234,-", "5,50"], [1234, 5.5]),
        (["1,5E+06", "2,25e-1"], [1.5e6, 0.225]),
        (["1.234E+06", "1.500E+03"], [1.234e6, 1500]),
        (["８８９．０８", ".5", "5."], [889.08, 0.5, 5]),
        (['="12.50"', "'13.50"], [12.5, 13.5]),
    ],
)  # fmt: skip
def test_formats(cells, expected):
    numbers, notes = amounts(cells)
    assert numbers.values.tolist() == expected
    assert not notes


def test_placeholders_are_missing_and_other_text_is_unreadable():
    missing = ["", "-", "N/A", "n.d.", "NULL", "$ -", "—"]
    unreadable = ["about 5", "1.2.3", "12,34,5.0", "5q", "10-20", "inf", "#REF!", "5%", "100²", "--5", "1e99"]
    numbers, _ = amounts(["1.5", "2.5", *missing, *unreadable])
    assert np.isnan(numbers.values[2:]).all()
    assert numbers.is_unreadable[2:].tolist() == [False] * len(missing) + [True] * len(unreadable)


def test_currencies_beside_the_amounts_are_reported():
    numbers, _ = amounts(["€5.50", "6.50 usd", "R$ 7.50", "$8.50", "9.50"])
    assert numbers.currencies.tolist()[:4] == ["EUR", "USD", "BRL", "$"]
    assert numbers.values.tolist() == [5.5, 6.5, 7.5, 8.5, 9.5]


def test_a_cell_in_the_other_format_is_unreadable_rather_than_read_its_own_way():
    numbers, _ = amounts(["1,50", "2,25", "3,75", "4.50"])
    assert numbers.is_unreadable.tolist() == [False, False, False, True]


def test_an_open_mark_is_asked_for_and_then_obeyed():
    with pytest.raises(InputError, match="--decimal-mark"):
        amounts(["1.234", "5.678"])
    assert amounts(["1.234", "5.678"], stated=",")[0].values.tolist() == [1234, 5678]
    assert amounts(["1.234", "5.678"], stated=".")[0].values.tolist() == [1.234, 5.678]


def test_a_neighbouring_column_settles_the_mark():
    assert amounts(["1.234", "5.678"], recovery=["0,50", "1,25"])[0].values.tolist() == [1234, 5678]


@pytest.mark.parametrize("mark", ".,")
def test_small_whole_numbers_show_that_the_mark_groups_thousands(mark):
    numbers, notes = amounts(["950", f"12{mark}500", f"1{mark}234"])
    assert numbers.values.tolist() == [950, 12500, 1234]
    assert notes == ["decimal_mark_assumed"]


def test_money_with_a_currency_sign_has_no_three_decimals():
    numbers, notes = amounts(["$1,200", "$3,400"], separator="\t")
    assert (numbers.values.tolist(), notes) == ([1200, 3400], ["decimal_mark_assumed"])


def test_one_stray_decimal_does_not_divide_a_column_by_a_thousand():
    numbers, _ = amounts(["12,500", "800"] * 100 + ["12,5"])
    assert numbers.values[0] == 12500
    assert numbers.is_unreadable[-1]


def test_stored_numbers_keep_their_point_beside_text_with_a_decimal_comma():
    column = TextColumn.of(["1.234", "1.234,5"], np.array([True, False]))
    assert number_column(column).read().values.tolist() == [1.234, 1234.5]


@settings(max_examples=150)
@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", "."), ("", "."), ("", ",")]),
    st.sampled_from(["-{}", "{}-", "({})", "− {}"]),
    st.sampled_from(["{}", "€{}", "{} €", "USD {}", "{}\u00a0CHF", "$ {}"]),
)
def test_any_written_amount_reads_back(cents, marks, negative, money):
    def written(value):
        digits = f"{abs(value) // 100:,}.{abs(value) % 100:02}".translate({44: marks[0], 46: marks[1]})
        return negative.format(money.format(digits)) if value < 0 else money.format(digits)

    assert amounts([written(value) for value in cents])[0].values.tolist() == [value / 100 for value in cents]


@settings(max_examples=400)
@given(
    st.lists(
        st.text("0123456789" * 2 + ".,' -+()eE€$k\u00a0x٣²", max_size=9) | st.text(max_size=6),
        min_size=1,
        max_size=4,
    )
)
def test_fuzzed_cells_never_crash_and_never_gain_or_lose_a_digit(cells):
    for mark in (".", ","):
        numbers = number_column(TextColumn.of(cells), stated=mark).read(mark)
        assert not (numbers.is_unreadable & ~np.isnan(numbers.values)).any()
        for cell, value in zip(cells, numbers.values, strict=True):
            if not math.isnan(value) and "e" not in cell.lower():
                written = "".join(str(int(char)) for char in cell if char.isdecimal())
                assert f"{abs(value):.9e}".partition("e")[0].replace(".", "").strip("0") == written.strip("0")
