"""Fixtures that read small loss files written by a test."""

import textwrap

import pytest

from opcap.losses import LossSettings, build_book, read_extract, read_prices, read_rates


@pytest.fixture
def write(tmp_path):
    def write(text, name="losses.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def extract_of(write):
    return lambda text, **settings: read_extract(write(text), LossSettings(**settings))


@pytest.fixture
def book_of(write):
    """The book of a CSV text. Whatever else a test checks, every row must be accounted for."""

    def book_of(text, prices=None, rates=None, **stated):
        settings = LossSettings(**stated)
        extract = read_extract(write(text), settings)
        book = build_book(
            extract,
            prices and read_prices(write(prices, "prices.csv"), settings, extract.countries),
            rates and read_rates(write(rates, "rates.csv"), settings, extract.currencies),
            settings,
        )
        quality = book.quality
        assert quality.row_difference == 0
        assert max(quality.nominal_difference, quality.parts_difference, quality.adjusted_difference) < 1e-12
        return book

    return book_of
