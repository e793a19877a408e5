"""Figures as a reader should see them: with their currency, and no more digits than their error supports.

A `Decimal` is a figure that is rounded already, and it is written with just the digits that it has. That is
how figures add up as shown: round them together, with `rounded` and `apportioned`, and then write them.
"""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

#: Stands where there is no figure to give.
ABSENT = "–"
_SCALES = ((12, "trillion"), (9, "billion"), (6, "million"))
_SUFFIXES = ((12, "tn"), (9, "bn"), (6, "m"), (3, "k"))
_MOST_DIGITS = 7
MONTHS = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)


def rounded(value: float | Decimal, digits: int | None = 3, error: float | None = None) -> Decimal:
    """To `digits` significant ones; with an error, to the place of a third of it, but two digits at least."""
    if isinstance(value, Decimal):
        return value
    exact = Decimal(repr(float(value)))
    if error and math.isfinite(error):
        supported = exact.adjusted() - math.floor(math.log10(abs(error) / 3)) + 1
        digits = min(max(supported, 2), digits or _MOST_DIGITS)
    return Decimal(f"{exact:.{(digits or 3) - 1}e}")


def last_place(figure: Decimal) -> Decimal:
    """What the last digit of a rounded figure counts: 0.1 for 49.6."""
    return Decimal(1).scaleb(int(figure.as_tuple().exponent))


def rounded_like(value: float, other: Decimal) -> Decimal:
    """To the same place as another figure."""
    step = last_place(other)
    return round(value / float(step)) * step


def apportioned(parts: Sequence[float], total: Decimal) -> list[Decimal]:
    """The parts, rounded to the last place of their rounded total so that they add up to it.

    Each is rounded to the nearest. Then those that were nearest to going the other way do so, until the sum
    is right: the method of largest remainders. A part of zero stays zero, and none changes its sign.
    """
    step = last_place(total)
    exact = [part / float(step) for part in parts]
    # A difference of two rounded figures can be off by more than its own last place. The parts share that.
    if abs(surplus := float(total / step) - sum(exact)) > 1 and any(exact):
        size = sum(map(abs, exact))
        exact = [each + surplus * abs(each) / size for each in exact]
    steps = [round(each) for each in exact]
    while parts and (gap := int(total / step) - sum(steps)):
        sign = 1 if gap > 0 else -1
        movable = [at for at, each in enumerate(exact) if each and (steps[at] + sign) * each >= 0]
        chosen = max(movable or range(len(parts)), key=lambda at: sign * (exact[at] - steps[at]))
        steps[chosen] += gap if abs(gap) > len(parts) else sign
    return [each * step for each in steps]


def written_parts(parts: Sequence[float], total: Decimal) -> list[str]:
    """The apportioned parts as text. One that is too small to show is said to be so, and is not "0"."""
    return [
        f"< {number(last_place(total))}" if part > 0 and not shown else number(shown)
        for part, shown in zip(parts, apportioned(parts, total), strict=True)
    ]


def _written(figure: Decimal) -> str:
    text = f"{figure:,f}" if -7 < figure.adjusted() < 15 else f"{figure:e}"
    return text.replace("-", "−")


def number(
    value: float | Decimal | None, digits: int | None = None, error: float | None = None, absent: str = ABSENT
) -> str:
    """Written out in full, as in a table column: 993,000,000. Three digits unless more are asked for."""
    if value is None or not math.isfinite(value):
        return absent
    return _written(rounded(value, digits, error)) if value else "0"


def money(
    value: float | Decimal | None,
    currency: str | None = None,
    error: float | None = None,
    digits: int = 3,
    absent: str = ABSENT,
) -> str:
    """As in a sentence: EUR 993 million."""
    if value is None or not math.isfinite(value):
        return absent
    figure = rounded(value, digits, error)
    text = _written(figure) if value else "0"
    for power, word in _SCALES:
        if value and power <= figure.adjusted() < power + 3:
            text = f"{_written(figure.scaleb(-power))}\u00a0{word}"
    return f"{currency}\u00a0{text}" if currency else text


def stated(value: float) -> str:
    """A threshold or another amount that a user may have typed: 12,500, 1.5 or 2.25 million."""
    return money(value) if value >= 1e6 else _written(rounded(value, 4, None).normalize())


@dataclass(frozen=True)
class Unit:
    """One unit for a table's amounts, such as EUR million, so that its columns compare at a glance."""

    currency: str | None
    power: int = 0

    @classmethod
    def suited_to(cls, largest: float | None, currency: str | None) -> Self:
        return cls(currency, next((power for power, _ in _SCALES if (largest or 0) >= 10 ** (power + 1)), 0))

    @property
    def title(self) -> str:
        """As in "EUR million", for the heading of a column."""
        return f"{self.currency or ''} {dict(_SCALES).get(self.power, '')}".strip()

    @property
    def caption(self) -> str:
        word = dict(_SCALES).get(self.power, "")
        if self.currency:
            return f"Amounts in {self.title}."
        return f"Amounts in {word and f'{word}s of '}the extract’s own unit."

    def __call__(
        self, value: float | Decimal | None, digits: int = 3, error: float | None = None, absent: str = ABSENT
    ) -> str:
        if isinstance(value, Decimal):
            return _written(value.scaleb(-self.power))
        size = 10**self.power
        if value is not None and self.power and 0 < value < size / 1000:
            return "<0.001"
        return number(value and value / size, digits, error and error / size, absent)


def short(value: float | None, digits: int = 3, error: float | None = None) -> str:
    """Where room is scarce, as on an axis: 993m."""
    if value is None or not math.isfinite(value):
        return ABSENT
    figure = rounded(value, digits, error).normalize()
    for power, suffix in _SUFFIXES:
        if power <= figure.adjusted() < power + 3:
            return _written(figure.scaleb(-power)) + suffix
    return _written(figure)


def exact(value: float | None) -> str:
    """A booked amount or a total of them, which has no error: whole units, or cents for a small one."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if abs(value) < 1:
        return number(value)
    return f"{value:,.{0 if abs(value) >= 1000 else 2}f}".replace("-", "−")


def count(value: float | None) -> str:
    return ABSENT if value is None else f"{value:,.0f}"


def fixed(value: float | None, decimals: int = 2) -> str:
    return (
        ABSENT if value is None or not math.isfinite(value) else f"{value:z,.{decimals}f}".replace("-", "−")
    )


def percent(share: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    if share is None:
        return ABSENT
    if not signed and 0 < share < 0.5 * 10 ** -(decimals + 2):
        return f"<{10**-decimals:g}%"
    return f"{share:{'+' if signed and share else ''}z,.{decimals}%}".replace("-", "−")


def percents(shares: Sequence[float], decimals: int = 1) -> list[str]:
    """Shares of one whole, which add up to 100% as written."""
    if not any(shares):
        return [percent(share, decimals) for share in shares]
    whole = Decimal(100).quantize(Decimal(1).scaleb(-decimals))
    return [f"{_written(each)}%" for each in apportioned([100 * share for share in shares], whole)]


def level(probability: float) -> str:
    """A confidence level with just the digits it has: 99.9%."""
    return f"{100 * probability:.10g}%"


def one_in(probability: float) -> str:
    """The years in which a level is exceeded once: 1,000 for 99.9%."""
    years = 1 / (1 - probability)
    return count(years) if years >= 10 else f"{years:.2g}"


def p_value(p: float | None) -> str:
    return ABSENT if p is None else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def day(iso: str | None) -> str:
    """30 June 2019, whatever the locale."""
    if not iso:
        return ABSENT
    date = dt.date.fromisoformat(iso[:10])
    return f"{date.day}\u00a0{MONTHS[date.month - 1]}\u00a0{date.year}"


def half_width(value: float | None, lower: float | None, upper: float | None) -> float | None:
    """The error that an interval implies: the distance to its nearer end."""
    if value is None or lower is None or upper is None:
        return None
    return min(value - lower, upper - value) if lower < value < upper else (upper - lower) / 2
