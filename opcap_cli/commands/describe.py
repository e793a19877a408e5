"""`opcap describe`: the descriptive statistics of the losses, by line, type, cell and year."""

from collections.abc import Iterator

from opcap.core.formatting import count, fixed, number
from opcap.losses.statistics import GroupStatistics, describe
from opcap.losses.summaries import Summary
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.text import table

_HEADINGS = ("Count", "Sum", "Mean", "Error", "Q1", "Median", "Q3", "Range", "SD", "CV", "Skew", "Kurtosis")


def main(context: Context) -> int:
    book = gated_book(context)
    statistics = describe(book)
    tables = {
        "All losses": (statistics.overall,) if statistics.overall else (),
        "Business line": statistics.by_business_line,
        "Event type": statistics.by_event_type,
        "Cell": statistics.by_cell,
        "Sub-line": statistics.by_sub_business_line,
        "Sub-type": statistics.by_sub_event_type,
        "Year": statistics.by_year,
    }
    shown = {title: groups for title, groups in tables.items() if len(groups) > 1 or title == "All losses"}
    lines = [
        f"Amounts{f' in {book.currency}' if book.currency else ''}, {book.start} to {book.as_of}",
        *_tables(shown, "amounts"),
        "",
        f"Number of losses in each whole {statistics.count_period}",
        *_tables(shown, "counts"),
    ]
    warnings = [note.text for note in book.notes if note.level != "info"]
    context.emit({**vars(statistics), "currency": book.currency, "warnings": warnings}, lines)
    return 0


def _tables(tables: dict[str, tuple[GroupStatistics, ...]], measure: str) -> Iterator[str]:
    for title, groups in tables.items():
        if rows := [(one.label, *_cells(summary)) for one in groups if (summary := getattr(one, measure))]:
            yield from ("", *table((title, *_HEADINGS), rows))


def _cells(one: Summary) -> tuple[str, ...]:
    sizes = (
        one.total,
        one.mean,
        one.standard_error,
        one.lower_quartile,
        one.median,
        one.upper_quartile,
        one.range,
    )
    shape = (one.coefficient_of_variation, one.skewness, one.kurtosis)
    return (
        count(one.count),
        *(number(size, 4) for size in (*sizes, one.standard_deviation)),
        *map(fixed, shape),
    )
