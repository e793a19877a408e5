"""Finding the dates that no header names: the date itself, its month and day, and those of recoveries."""

import re

from opcap.extracts.applying.dates import whole_number, without_month_number
from opcap.extracts.headers import DATE_FIELDS, has_word
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile, without_copies
from opcap.tables.dates import part_of_year
from opcap.tables.words import words

#: The field for the date of each idea's amounts. Insurance comes first, as it is called a recovery too.
_LATER_DATES = {"insurance": "insurance_date", "recovery": "recovery_date", "provision": "provision_date"}


def find_dates(matching: ColumnMatching) -> None:
    for idea, field in _LATER_DATES.items():
        dated = (
            [one for one in matching.unread() if _is_date_of(one, idea)] if matching.is_open(field) else []
        )
        # Several are told apart by a number, as in "Recovery date 2".
        if len({re.sub(r"\d", "", one.header) for one in dated}) == 1 and (
            len(dated) == 1 or idea != "provision"
        ):
            for number, column in enumerate(dated[:9], 1):
                matching.found[field if number == 1 else f"{field}_{number}"] = column.position
        elif dated:
            raise matching.ambiguity_error(field, dated)
    if not matching.first(*DATE_FIELDS) and "date" not in matching.stated:
        _find_date(matching)
    if (date := matching.first(*DATE_FIELDS)) and date.date_span == "year":
        _find_month_and_day(matching, date)


def _is_date_of(column: ColumnProfile, idea: str) -> bool:
    if not column.says(idea) or column.says("unbooked") or has_word(column.header, "doubts", "date"):
        return False
    if idea == "insurance" and re.search(r"(?i)non.?insur|claim|notif|expir|start", column.header):
        return False
    return column.is_dates or (has_word(column.header, "hints", "date") and column.date_span == "day")


def _find_date(matching: ColumnMatching) -> None:
    unread = [one for one in matching.unread() if not has_word(one.header, "doubts", "date")]
    pools = [
        (one for one in unread if has_word(one.header, "hints", "date") and one.date_span),
        (
            one
            for one in unread
            if has_word(one.header, "hints", "period") and one.date_span and not _names_months(one)
        ),
        (one for one in unread if has_word(one.header, "hints", "year") and one.date_span),
    ]
    if matching.table.header_rows and len(matching.table) >= ENOUGH:
        pools.append(one for one in unread if one.is_dates and not _names_months(one))
        pools.append(one for one in unread if one.date_span == "year" and any(map(_names_months, unread)))
    for pool in pools:
        if len(candidates := without_copies(list(pool))) > 1:
            raise matching.ambiguity_error("date", candidates)
        if candidates:
            return matching.read(
                "date", candidates[0], "it is the only column that looks like one", "warning"
            )
    return None


def _names_months(column: ColumnProfile) -> bool:
    """Whether the column holds the names of months or quarters."""
    return (
        len(column.labels) < 40
        and column.share([one for one in column.labels if part_of_year(without_month_number(one))]) >= 0.8
    )


def _numbers_up_to(column: ColumnProfile, most: int) -> bool:
    """Whether the column's numbers run from 1 to `most`. Zeros and words stand for those not known."""
    rows = {one: count for one, count in column.labels.items() if re.search("[1-9]", one)}
    within = [one for one in rows if 0 < whole_number(one) <= most]
    return bool(within) and sum(rows[one] for one in within) >= 0.8 * sum(rows.values())


def _find_month_and_day(matching: ColumnMatching, year: ColumnProfile) -> None:
    """Find the month and day that complete a year: the nearest of those with the most similar header."""

    def nearest(columns: list[ColumnProfile]) -> ColumnProfile:
        shared = set(words(year.header))
        return min(
            columns,
            key=lambda one: (-len(shared & set(words(one.header))), abs(one.position - year.position - 0.5)),
        )

    if matching.is_open("month"):
        called = [one for one in matching.unread() if one.says("month")]
        months = [one for one in matching.unread() if _names_months(one)]
        months += [one for one in called if _numbers_up_to(one, 16) and not _says_quarter(one)]
        if months:
            finest = [one for one in months if len(one.labels) > 4] or months
            matching.found["month"] = nearest(finest).position
            matching.remarks[matching.found["month"]] = f'it completes "{year.header}"'
        elif unreadable := [one for one in called if 4 < len(one.labels) <= 16]:
            matching.warn_unread(
                "month", unreadable[0], "it may hold the months, without which losses are dated by year"
            )
    days = [one for one in matching.unread() if one.says("day") and _numbers_up_to(one, 31)]
    if days and "month" in matching.found and matching.is_open("day"):
        matching.found["day"] = nearest(days).position


def _says_quarter(column: ColumnProfile) -> bool:
    return bool(re.search(r"(?i)quart|trimes", column.header)) or (
        sum(column.labels.values()) > 20
        and set(column.labels) <= set("1234")
        and "period" in column.header.lower()
    )
