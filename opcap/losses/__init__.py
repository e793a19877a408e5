"""Loss extracts, price indices and exchange rates, and the book of events made from them."""

from opcap.losses.book import Book
from opcap.losses.building import build_book
from opcap.losses.extract import Extract
from opcap.losses.increments import merge_increments
from opcap.losses.price_reading import read_prices
from opcap.losses.prices import PriceIndex
from opcap.losses.rate_reading import read_rates
from opcap.losses.rates import ExchangeRates
from opcap.losses.reading import read_extract
from opcap.losses.settings import LossSettings
from opcap.losses.statistics import BookStatistics, describe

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
