"""Loss extracts, price indices and exchange rates, and the book of events made from them."""

from opcap.extracts.extract import Extract
from opcap.extracts.increments import merge_increments
from opcap.extracts.reading import read_extract
from opcap.losses.book import Book
from opcap.losses.building import build_book
from opcap.losses.settings import LossSettings
from opcap.losses.statistics import BookStatistics, describe
from opcap.prices.index import PriceIndex
from opcap.prices.index_reading import read_prices
from opcap.prices.rate_reading import read_rates
from opcap.prices.rates import ExchangeRates

__all__ = [
    "Book",
    "BookStatistics",
    "ExchangeRates",
    "Extract",
    "LossSettings",
    "PriceIndex",
    "build_book",
    "describe",
    "merge_increments",
    "read_extract",
    "read_prices",
    "read_rates",
]
