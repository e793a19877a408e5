"""The stretch of time that the model describes."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import DAY, MONTH, Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.sample import Period
from opcap.core.wording import counted
from opcap.losses.book import Stretch
from opcap.losses.settings import LossSettings
from opcap.prices.index import MONTHS_IN

#: A gap cuts off stray dates when it lasts a year and this many events should have fallen in it.
_EXPECTED_IN_GAP = 15
_ALWAYS_STRAY_DAYS = 3653
#: Fewer events show no pattern in their dates.
_ENOUGH_EVENTS = 25
#: A stretch is nearly empty below this share of the usual count, where `_EXPECTED_IN_GAP` were expected.
_NEARLY_EMPTY = 0.2


@dataclass(frozen=True)
class Window:
    start: dt.date
    as_of: dt.date
    resolution: Period

    @property
    def months(self) -> Dates:
        return np.arange(np.datetime64(self.start, "M"), np.datetime64(self.as_of, "M") + MONTH)

    def holds(self, dates: Dates) -> np.ndarray:
        return (dates >= np.datetime64(self.start)) & (dates <= np.datetime64(self.as_of))


def choose_window(dates: Dates, settings: LossSettings, notes: list[Note]) -> Window:
    """Choose the window from the settings and the sorted dates of at least one event."""
    resolution = date_resolution(dates)
    span = MONTHS_IN.get(resolution, 1)
    if resolution != "day":
        text = f"The events are dated by {resolution}, or booked in batches, so no shorter period is used."
        notes.append(Note("coarse_dates", text, "info"))

    as_of = settings.as_of
    if as_of is None:
        late = _strays(-dates[::-1].astype(np.int64))
        as_of = _period_start(dates[-1 - late], span, ahead=1) - dt.timedelta(1)
        if late:
            notes.append(_stray_note(late, f"from {dates[-late]} on, long after", "--as-of"))
    if settings.start:
        if settings.start > as_of:
            raise InputError(
                f"--from {settings.start} is after the last event's month, which ends on {as_of}."
            )
        return Window(settings.start, as_of, resolution)

    known = dates[dates <= np.datetime64(as_of)]
    earliest = years_back(as_of, settings.years)
    if not len(known):
        return Window(earliest, as_of, resolution)
    early = _strays(known.astype(np.int64))
    start = max(_period_start(known[early], span), earliest)
    if start == earliest:  # The window is as long as it may be, so the early dates could not stretch it.
        early = 0
    elif early:
        notes.append(_stray_note(early, f"up to {known[early - 1]}, long before", "--from"))
    if left_out := int((known[early:] < np.datetime64(start)).sum()):
        text = (
            f"The window reaches back {settings.years:g} years, to {start}, which leaves out "
            f"{counted(left_out, 'earlier event')}, the first of {known[early]}. To include more, give "
            "--years or --from."
        )
        notes.append(Note("window_limited", text, "info"))
    return Window(start, as_of, resolution)


def largest_left_out(amounts: Floats, dates: Dates, window: Window) -> list[Note]:
    """The capital rests on the largest losses, so one that has aged out of the window is worth a warning."""
    inside, before = amounts[window.holds(dates)], np.where(dates < np.datetime64(window.start), amounts, 0.0)
    if not len(inside) or before.max() <= inside.max():
        return []
    text = (
        f"A loss of {before.max():,.2f} on {dates[before.argmax()]} lies before the window and is larger "
        f"than any in it ({inside.max():,.2f}, both as booked). To include it, give --years or --from."
    )
    return [Note("largest_before_window", text)]


def date_resolution(dates: Dates) -> Period:
    """The finest period that the dates support: years only, quarter ends, month-end batches, or days."""
    days, counts = np.unique(dates, return_counts=True)
    months = days.astype("datetime64[M]")
    day = (days - months).astype(int) + 1
    days_left = ((months + MONTH) - days).astype(int) - 1
    total = counts.sum()
    on_one_day = np.bincount(day, counts).max()
    # The last working day of a month is one of its last four.
    batched = max(on_one_day, counts[(days_left < 4) | (day == 1)].sum())
    is_exact = on_one_day == total or not days_left.any()
    if len(days) == 1:
        return "year" if str(days[0]).endswith("01-01") and total >= _ENOUGH_EVENTS else "day"
    if total < _ENOUGH_EVENTS and not (is_exact and total >= 3 and (day[0] == 1 or not days_left.any())):
        return "day"
    if batched < 0.5 * total + 1.5 * np.sqrt(total) and not is_exact:
        return "day"
    periods: tuple[Period, ...] = ("year", "half-year", "quarter")
    # Two dates in mid-month may lie a year apart by chance.
    for period in periods if len(days) > 4 or ((days_left < 4) | (day == 1)).all() else ():
        on_one_month = np.bincount(months.astype(np.int64) % MONTHS_IN[period], counts).max()
        if on_one_month >= 0.95 * total:
            return period
    return "month"


def nearly_empty_stretches(dates: Dates, window: Window) -> tuple[Stretch, ...]:
    """Runs of periods with far fewer events than usual, too long to be chance."""
    span, months = MONTHS_IN.get(window.resolution, 1), window.months
    first = np.datetime64(_period_start(months[0], span), "M")
    periods = (dates.astype("datetime64[M]") - first).astype(int) // span
    counts = np.bincount(periods, minlength=int((months[-1] - first).astype(int)) // span + 1)
    # Where most periods are empty the median says nothing; the mean does, if one burst cannot lift it.
    busy = counts[counts > 0]
    usual = (
        max(float(np.median(counts)), min(float(counts.mean()), float(np.quantile(busy, 0.75))))
        if len(busy)
        else 0
    )
    is_low = np.concatenate([[False], counts <= _NEARLY_EMPTY * usual, [False]])
    edges = np.flatnonzero(is_low[1:] != is_low[:-1]).reshape(-1, 2)
    return tuple(
        Stretch(
            max(_period_start(first, span, ahead=int(begin)), window.start),
            min(_period_start(first, span, ahead=int(end)) - dt.timedelta(1), window.as_of),
            int(counts[begin:end].sum()),
            float(usual * (end - begin)),
        )
        for begin, end in edges
        if usual * (end - begin) >= _EXPECTED_IN_GAP
        and ((end - begin) * span > 1 or counts[begin] < 0.05 * usual)
    )


def _period_start(day: np.datetime64, span: int, ahead: int = 0) -> dt.date:
    month = int(day.astype("datetime64[M]").astype(np.int64))
    year, month = divmod(month - month % span + ahead * span, 12)
    return dt.date(1970 + year, month + 1, 1)


def years_back(as_of: dt.date, years: float) -> dt.date:
    after = np.datetime64(as_of) + DAY
    month = after.astype("datetime64[M]")
    earlier = month - np.timedelta64(max(1, round(12 * years)), "M")
    return (earlier.astype("datetime64[D]") + (after - month)).item()


def _strays(days: np.ndarray) -> int:
    """How many of these rising days stand apart at the start."""
    gaps = np.diff(days[: len(days) // 3 + 1])
    is_wide = gaps > _ALWAYS_STRAY_DAYS
    if len(days) >= _ENOUGH_EVENTS:
        most = max(2, len(days) // 100)
        middle = days[most:-most]
        rate = len(middle) / max(int(middle[-1] - middle[0]), 30)
        is_wide[:most] |= (gaps[:most] > 366) & (gaps[:most] * rate >= _EXPECTED_IN_GAP)
    return int(np.flatnonzero(is_wide)[-1]) + 1 if is_wide.any() else 0


def _stray_note(count: int, when: str, option: str) -> Note:
    text = (
        f"The window leaves out {counted(count, 'event')} dated {when} all the others, as likely date errors "
        f"that would dilute the frequency. Correct the dates, or give {option} to include them."
    )
    return Note("stray_dates", text, "major")
