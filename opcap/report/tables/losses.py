"""The descriptive statistics of the losses."""

from collections.abc import Iterator, Sequence
from functools import partial

from opcap.core.formatting import count, fixed, short
from opcap.report.chart import Json
from opcap.report.tables import Column, Table

_GROUPINGS = {
    "by_business_line": "Business line",
    "by_event_type": "Event type",
    "by_cell": "Cell",
    "by_sub_business_line": "Sub-line",
    "by_sub_event_type": "Sub-type",
    "by_year": "Year",
}
_size = partial(short, digits=4)


def summaries(statistics: Json, measure: str, most_rows: int | None = None) -> Iterator[Table]:
    """Of the "amounts", or of the "counts" in each period: for all losses, then for each grouping."""
    what = "Amounts" if measure == "amounts" else f"Losses a {statistics['count_period']}"
    groupings = [("All losses", [statistics["overall"]] if statistics["overall"] else [])]
    groupings += [(name, statistics[key]) for key, name in _GROUPINGS.items() if statistics.get(key, [])[1:]]
    for name, groups in groupings:
        title = f"{what}, {name.lower()}" + f", the {most_rows} largest" * (
            len(groups[:most_rows]) < len(groups)
        )
        if rows := [each[measure] | {"label": _label(each)} for each in groups[:most_rows] if each[measure]]:
            yield from summary_tables(title, name, rows, is_explained=name == "All losses")


def summary_tables(title: str, heading: str, rows: Sequence[Json], *, is_explained: bool) -> list[Table]:
    """The centre and the spread of some `Summary`s, each with a `label`. One table would not fit a page."""

    def end(which: int) -> Column:
        return Column(
            ("Mean from", "Mean to")[which],
            lambda row: (row.get("mean_interval") or [None] * 2)[which],
            _size,
        )

    label = Column(heading, "label")
    centre = [
        Column("Count", "count", count),
        Column("Sum", "total", _size),
        Column("Mean", "mean", _size),
        Column("Error", "standard_error", _size),
        end(0),
        end(1),
        Column("Median", "median", _size),
        Column("Mode", "mode", _size),
    ]
    spread = [
        Column("Smallest", "smallest", _size),
        Column("Q1", "lower_quartile", _size),
        Column("Q3", "upper_quartile", _size),
        Column("Largest", "largest", _size),
        Column("Range", "range", _size),
        Column("SD", "standard_deviation", _size),
        Column("CV", "coefficient_of_variation", fixed),
        Column("Skew", "skewness", fixed),
        Column("Kurtosis", "kurtosis", fixed),
    ]
    of_centre = (
        "k: thousand, m: million, bn: billion. After the mean come its standard error and its 95% interval. "
        "There is no mode unless a value repeats."
    )
    of_spread = "Q1, Q3: the quartiles. SD: the standard deviation. CV: that divided by the mean."
    return [
        Table(f"{title}: centre", [label, *centre], rows, of_centre * is_explained, shown=12),
        Table(f"{title}: spread", [label, *spread], rows, of_spread * is_explained, shown=12),
    ]


def _label(group: Json) -> str:
    names = (group[key] for key in ("business_line", "event_type", "subgroup", "year"))
    return " / ".join(str(name) for name in names if name) or "All"
