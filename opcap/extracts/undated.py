"""A bare list of amounts, given one stand-in date so that the ordinary rules can read it."""

from dataclasses import replace

import numpy as np

from opcap.core.errors import InputError
from opcap.extracts.columns import DATE_FIELDS, LOSS_FIELDS
from opcap.extracts.matching import match_columns
from opcap.extracts.profiles import Matching
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.totals import ONLY_A_STATISTIC, ONLY_A_TOTAL
from opcap.tables.grid import Column

STAND_IN_DATE = "2000-01-01"
_HEADER = "(no date)"


def with_stand_in_date(matching: Matching, settings: ExtractSettings) -> Matching | None:
    """None unless the table has amounts and nothing that could be a date."""
    table, stated = matching.table, {**settings.columns, "date": _HEADER}
    filled = [one for one in matching.profiles if len(one.filled)]
    amounts = matching.first(*LOSS_FIELDS)
    if not amounts and len(filled) == 1 and filled[0].is_numeric:
        amounts, stated["amount"] = filled[0], f"column {filled[0].position + 1}"
    has_dates = matching.first(*DATE_FIELDS) or any(one.is_dates for one in filled)
    if not amounts or (has_dates and settings.columns.get("date") != ""):
        return None
    if (is_overlong := table.is_overlong()).any():
        raise InputError(
            f"{table.grid.name}, row {int(is_overlong.argmax()) + table.first_row} has more cells than the "
            "header. Put quotes around amounts with commas."
        )
    is_loss = np.any(
        [table.columns[at].matches(r"\d") for at in {amounts.position, *matching.found.values()}], axis=0
    )
    for column in table.columns:
        is_loss &= ~column.matches(f"{ONLY_A_TOTAL}|{ONLY_A_STATISTIC}")
    dates = Column.of(["", STAND_IN_DATE])[is_loss.astype(np.intp)]
    whole = Column.stacked([Column.of([""] * table.header_rows), dates])
    grid = replace(table.grid, columns=(*table.grid.columns, whole), widths=None)
    dated = replace(table, grid=grid, headers=(*table.headers, _HEADER), columns=(*table.columns, dates))
    return match_columns(dated, settings.model_copy(update={"columns": stated}))
