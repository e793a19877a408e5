"""The currency of each row's loss."""

import numpy as np
import pandas as pd

from opcap.extracts.columns import LOSS_FIELDS, first_position, split_header
from opcap.extracts.extract import no_labels
from opcap.extracts.row_values import row_labels
from opcap.extracts.stated_money import StatedMoney
from opcap.extracts.taxonomy import relabelled
from opcap.tables.currencies import SHARED_SIGNS, currency_named
from opcap.tables.words import fold


def row_currency(stated: StatedMoney) -> pd.Series:
    """The first of: the sign in the amount's cell, its header, the currency column, the cell's format."""
    table, found = stated.matching.table, stated.found
    position = first_position(found, LOSS_FIELDS)
    header, named = table.headers[position], split_header(table.headers[position]).currency
    currency = row_labels(table, found, "currency")
    currency = relabelled(
        currency,
        [currency_named(label) or fold(label).upper() or label for label in currency.cat.categories],
    )
    if "original_amount" in found:
        named = named if named and named not in SHARED_SIGNS else stated.matching.converted_into or named
        currency = no_labels(len(table))
    elif named in SHARED_SIGNS and "currency" in found:
        named = None
    elif named and set(currency.cat.categories) - {named}:
        text = (
            f'"{header}" was taken to be in {named} on every row, whatever '
            f'"{table.headers[found["currency"]]}" says.'
        )
        stated.note(
            "currency_from_header", text, "info" if "currency" in stated.matching.inferred else "warning"
        )
    if named:
        currency = pd.Series(pd.Categorical.from_codes(np.zeros(len(table), np.int8), [named]))
    formatted = table.columns[position].formatted_currencies
    if formatted is not None:  # A format is often left over from another cell, so it comes last.
        currency = currency.astype("str").fillna(pd.Series(formatted, dtype="str")).astype("category")
    for name in [name for name in stated.numbers if found[name] == position or name == "credit"]:
        if stated.numbers[name].currencies is not None:
            beside = pd.Series(stated.numbers[name].currencies).astype("str")
            is_decisive = beside.notna() & (currency.isna() | ~beside.isin(list(SHARED_SIGNS)))
            currency = beside.where(is_decisive, currency.astype("str")).astype("category")
    return currency
