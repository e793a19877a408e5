"""Telling a price index from what is mistaken for one: inflation rates, and two bases joined end to end."""

import re
from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.prices.index import MONTHS_IN, PriceSeries
from opcap.tables.words import fold, word_lists


@dataclass(frozen=True)
class Jump:
    month: np.datetime64
    before: float
    after: float
    #: Too large for prices to have done it; otherwise only suspicious.
    is_break: bool


def looks_like_rates(values: Floats, span: int, label: str) -> bool:
    """An index is positive and moves smoothly. Rates cross zero, or fall as often and as far as they rise."""
    if (values <= 0).any():
        return True
    names = word_lists("opcap.prices", "series")["rates"]
    if re.search(names["against_earlier_period"], fold(label)) and np.ptp(np.log(values)) < 0.5:
        return True
    if ("%" in label or re.search(names["change"], fold(label))) and values.max() < 30:
        return True
    if values.max() < 0.9:  # Even an index on a base of 1 reaches its base.
        return True
    if len(values) < 6:
        return False
    steps = np.diff(np.log(values))
    falls = int((steps < -0.025 * np.sqrt(span)).sum())
    if falls > max(2, 0.12 * len(steps)) and (np.median(values) < 40 or falls > 0.3 * len(steps)):
        return True
    # "Previous month = 100": it hovers just above 100 and never builds on the month before.
    is_hovering = (
        span == 1 and len(values) >= 24 and any(0.995 < values.mean() / one < 1.03 for one in (1, 100))
    )
    return bool(is_hovering and np.var(np.diff(values)) > 0.7 * np.var(values))


def jumps(series: PriceSeries) -> list[Jump]:
    """Steps far larger than those around them, which high inflation alone does not produce."""
    values, starts = np.array(series.values), series.starts
    months = np.diff(starts).astype(int)
    steps = np.diff(np.log(values))
    pace = np.abs(steps) / months
    allowance = MONTHS_IN[series.spacing] ** 0.25
    found = []
    for at in np.flatnonzero(np.abs(steps) > 0.04 * allowance):
        around = np.concatenate([pace[max(0, at - 6) : at], pace[at + 1 : at + 7]])
        usual = float(np.median(around)) * months[at] if len(around) else np.inf
        if abs(steps[at]) > (2 if steps[at] < 0 else 8) * usual or steps[at] < -0.25:
            is_back_at_base = steps[at] < 0 and abs(values[at + 1] - 100) < 3
            is_break = is_back_at_base or not -0.08 * allowance < steps[at] < np.log(2.5)
            found.append(Jump(starts[at + 1], float(values[at]), float(values[at + 1]), bool(is_break)))
    return found
