"""A generated bank: a loss extract and a price index drawn from a known model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opcap.core.arrays import DAY, MONTH
from opcap.core.parallel import generator

#: The fit that González Carbonell (2020) published for a bank with 53,000 losses a year.
BANK_MODEL: dict[str, Any] = {
    "frequency": {
        "family": "negative_binomial",
        "r": 4.311436768296853,
        "p": 0.004179023122480252,
        "periods_per_year": 52,
    },
    "severity": {
        "family": "mixture",
        "weights": [0.42740856, 0.57259144],
        "components": [
            {"family": "lognormal", "mu": 6.0693182826282275, "sigma": 0.9955295826570227},
            {"family": "lognormal", "mu": 7.1193483949710235, "sigma": 2.3372516395150797},
        ],
    },
}
BANK_EVENTS = 456_154
FIRST_DAY, LAST_DAY = np.datetime64("2017-07-01"), np.datetime64("2025-12-31")

_EVENT_TYPES = (
    "Internal fraud",
    "External fraud",
    "Employment practices and workplace safety",
    "Clients, products and business practices",
    "Damage to physical assets",
    "Business disruption and system failures",
    "Execution, delivery and process management",
)
# Invented relative counts by event type. As in a retail bank, a few cells hold nearly every event.
_CELL_WEIGHTS = {
    "Corporate finance": (0, 0, 0, 6, 0, 0, 12),
    "Trading and sales": (3, 0, 0, 15, 0, 45, 1_400),
    "Retail banking": (620, 262_000, 2_100, 24_000, 850, 3_300, 118_000),
    "Commercial banking": (18, 14_500, 10, 700, 0, 90, 17_000),
    "Payment and settlement": (0, 4_200, 0, 8, 0, 260, 6_200),
    "Agency services": (0, 0, 0, 4, 0, 0, 160),
    "Asset management": (0, 0, 0, 20, 0, 5, 330),
    "Retail brokerage": (2, 9, 0, 60, 0, 0, 210),
}


def generate_book(events: int = BANK_EVENTS, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A nominal extract, which follows the model in its last month's prices, and its price index."""
    rng = generator(seed, "demo")
    dates = _dates(events, rng)
    months = np.arange(FIRST_DAY.astype("datetime64[M]"), LAST_DAY.astype("datetime64[M]") + MONTH)
    index = np.round(100 * np.exp(np.cumsum(rng.normal(0.0025, 0.002, len(months)))), 3)
    deflator = index[(dates.astype("datetime64[M]") - months[0]).astype(int)] / index[-1]

    severity = BANK_MODEL["severity"]
    component = (rng.random(events) >= severity["weights"][0]).astype(int)
    mu, sigma = (np.array([part[name] for part in severity["components"]]) for name in ("mu", "sigma"))
    amounts = rng.lognormal(mu[component], sigma[component])

    weights = np.array(list(_CELL_WEIGHTS.values()), dtype=float).ravel()
    line, kind = np.divmod(rng.choice(weights.size, events, p=weights / weights.sum()), len(_EVENT_TYPES))
    extract = pd.DataFrame(
        {
            "event_id": "G" + pd.Series(np.arange(1, events + 1)).astype(str).str.zfill(7),
            "date": dates,
            "business_line": pd.Categorical.from_codes(line, list(_CELL_WEIGHTS)),
            "event_type": pd.Categorical.from_codes(kind, list(_EVENT_TYPES)),
            "amount": np.maximum(np.round(amounts * deflator, 2), 0.01),
            "currency": "EUR",
        }
    )
    return extract, pd.DataFrame({"month": months.astype(str), "index": index})


def write_book(folder: Path, events: int = BANK_EVENTS, seed: int = 0) -> tuple[Path, Path]:
    """Write the generated extract and price index as CSV, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = folder / "generated_losses.csv", folder / "generated_prices.csv"
    for frame, path in zip(generate_book(events, seed), paths, strict=True):
        frame.to_csv(path, index=False)
    return paths


def _dates(events: int, rng: np.random.Generator) -> np.ndarray:
    """Negative binomial weeks given their total: gamma intensities per week, then a multinomial split."""
    days = np.arange(FIRST_DAY, LAST_DAY + DAY)
    week = (days - np.busday_offset(FIRST_DAY, 0, roll="backward", weekmask="Mon")).astype(int) // 7
    intensity = rng.gamma(BANK_MODEL["frequency"]["r"], size=week[-1] + 1)[week]
    return np.repeat(days, rng.multinomial(events, intensity / intensity.sum()))
