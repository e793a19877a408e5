"""The limits in use, and those that the model suggests."""

from functools import partial

from opcap.core.formatting import level, percent, short
from opcap.report.chart import Json
from opcap.report.tables import Column, Table

STATES = {"within": "Within", "warning": "Warning", "breached": "Breached"}


def all_tables(study: Json) -> list[Table]:
    return [in_use(study), suggested(study)]


def in_use(study: Json) -> Table:
    rows, chance = study["limits"], partial(percent, decimals=1)
    columns = [
        Column("Name", "name"),
        Column("Covers", "covers"),
        Column("Limit", "limit", short),
        Column("Used", "used", short),
        Column("Share used", lambda row: row["used"] / row["limit"], partial(percent, decimals=0)),
    ]
    if any(row["warn_at"] for row in rows):
        columns.append(Column("Warning at", "warn_at", short))
    if any(row["single_loss"] for row in rows):
        columns += [Column("Single loss", "single_loss", short), Column("Largest", "largest_loss", short)]
    columns.append(Column("Chance of a breach", "breach_probability", chance))
    if any(row["breach_probability"] != row["breach_probability_before_insurance"] for row in rows):
        columns.append(Column("Without insurance", "breach_probability_before_insurance", chance))
    caption = "Use is the net loss booked since 1 January. " + (
        f"The chance is that of a breach in the {percent(study['year_left'], 0)} of the year that is left."
        if study["year_left"]
        else "The year is over, so each chance is 0 or 100%."
    )
    state = Column("State", lambda row: STATES[row["state"]])
    return Table(f"Limits in {study['year']}", [*columns, state], rows, caption)


def suggested(study: Json) -> Table:
    columns = [
        Column("Business line", "business_line"),
        Column("Event type", lambda row: row["event_type"] or "The whole line"),
        Column("Expected loss", "expected_loss", short),
        Column("Suggested limit", "limit", short),
    ]
    caption = (
        f"Each is the {level(study['suggested_level'])} percentile of the part’s own yearly loss, after any "
        "insurance, so they do not add up. A part that has no loss in that share of years gets none. A "
        "part’s share of the bank’s risk appetite is another figure, and no limit."
    )
    rows = [row | {"is_chosen": row["event_type"] is None} for row in study["suggested"]]
    return Table(f"Suggested limits, at {level(study['suggested_level'])}", columns, rows, caption, shown=15)
