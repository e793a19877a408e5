"""Settings for reading price indices and exchange rates."""

from pathlib import Path
from typing import Literal

from opcap.tables.settings import CurrencyCode, TableSettings, TextOrNumber


class PriceSettings(TableSettings):
    """The price index and the exchange rates, and how to read them."""

    cpi: Path | None = None
    """The price index file; without one, amounts stay in the money of their day."""
    cpi_series: TextOrNumber | None = None
    """Words or codes that pick one series where the price file has several."""
    accept_price_jumps: bool = False
    """Take a jump in the price index as real, and not as a change of base."""
    fx: Path | None = None
    """The exchange-rate file: a central bank's, or a table of date, currency and rate."""
    fx_currency: CurrencyCode | None = None
    """The currency that the rates are of, where the file has one series and does not name it."""
    fx_base: CurrencyCode | None = None
    """The currency that the rates are quoted against, where the file does not say."""
    fx_quote: Literal["per_base", "in_base"] | None = None
    """Whether a rate is units of the currency per unit of the base, like the ECB's, or the reverse."""
