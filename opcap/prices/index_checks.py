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


def looks_like_rates(values: Floats, span: int, label: str, title: str = "") -> bool:
    """Whether a series holds rates of change.

    An index is positive and moves smoothly. Rates cross zero, or fall as often and as far as they rise.
    """
    if (values <= 0).any():
        return True
    names = word_lists("opcap.prices", "series")["rates"]
    if re.search(names["against_earlier_period"], fold(label)) and np.ptp(np.log(values)) < 0.5:
        return True
    if ("%" in label or re.search(names["change"], fold(label))) and values.max() < 30:
        return True
    if values.max() < 0.9:  # Even an index on a base of 1 reaches its base.
        return True
    steps = np.diff(np.log(values))
    if _lacks_a_base(values, steps, span, label, title):
        return True
    if len(values) < 6:
        return False
    falls = int((steps < -0.025 * np.sqrt(span)).sum())
    if falls > max(2, 0.12 * len(steps)) and (np.median(values) < 40 or falls > 0.3 * len(steps)):
        return True
    # "Previous month = 100": it hovers just above 100 and never builds on the month before.
    is_hovering = (
        span == 1 and len(values) >= 24 and any(0.995 < values.mean() / one < 1.03 for one in (1, 100))
    )
    return bool(is_hovering and np.var(np.diff(values)) > 0.7 * np.var(values))


def _lacks_a_base(values: Floats, steps: Floats, span: int, label: str, title: str) -> bool:
    """Whether a rising series lies too far from a base of 100 to be an index."""
    names = word_lists("opcap.prices", "series")["rates"]

    def speaks_of(text: str) -> tuple[bool, bool]:
        is_change = "%" in text or bool(re.search(f"{names['change']}|{names['codes']}", fold(text)))
        return is_change, bool(re.search(names["level"], fold(text)))

    is_change, is_level = speaks_of(label) if any(speaks_of(label)) else speaks_of(title)
    yearly = steps * 12 / span
    is_erratic = bool(((steps < -0.05) & (np.abs(values[1:] - 100) > 15)).any() and (steps > 0.15).any())
    if is_erratic and span > 1 and values.min() < 60:
        return True
    if not is_level and values.max() < 100 and (values < 0.85 * np.maximum.accumulate(values)).any():
        return True
    if values.max() >= 60:
        return is_change and not is_level and bool(values.min() < 30 and (steps < -0.02).any())
    if is_change:
        return True
    is_smooth = bool((steps > -0.02).all())
    if is_level:
        return not is_smooth and bool((steps < -0.02).sum() > 1 or span == 12)
    is_moderate = is_smooth and bool(np.quantile(yearly, 0.9) < 0.16 and np.mean(yearly) > 0)
    starts_at_base = (values.min() < 1.02 and np.abs(values - 1).min() < 0.02) or abs(values[0] - 10) < 1e-9
    is_long = len(values) >= 24 and is_smooth and values.max() >= 20
    return not (is_long or (is_moderate and (starts_at_base or values.min() >= 15)))


def may_be_rates(values: Floats, span: int, label: str) -> bool:
    """Whether a series that passes for an index, and is not called one, could be inflation rates."""
    if re.search(word_lists("opcap.prices", "series")["rates"]["level"], fold(label)):
        return False
    is_hovering = span == 12 and values.min() > 100 and values.max() < 125
    return bool(values.max() < 60 or (is_hovering and (np.diff(np.log(values)) < -0.01).sum() > 1))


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
