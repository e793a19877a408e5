"""Which column of an extract holds which field: by the settings, then the headers, then the cells."""

from collections.abc import Mapping

from opcap.core.errors import InputError
from opcap.extracts.headers import DATE_FIELDS, LAST_RANK, LOSS_FIELDS, header_list, known_in_table
from opcap.extracts.inferring import date_columns, id_columns, label_columns, money_columns, unread
from opcap.extracts.inferring.conversions import find_conversion
from opcap.extracts.inferring.profiles import ColumnMatching, ColumnProfile, without_copies
from opcap.extracts.settings import ExtractSettings
from opcap.tables.table import TextTable
from opcap.tables.words import quoted

#: Among rivals for these fields the first is taken, or none, as the figures do not depend on the choice.
_FIRST_WILL_DO = ("description", "legal_entity", "status", "loss_type", "posting_kind")
_MAY_STAY_UNREAD = ("provision", "sub_business_line", "sub_event_type", "threshold", "credit_related")
_Ranked = dict[str, dict[int, list[ColumnProfile]]]


def match_columns(table: TextTable, settings: ExtractSettings) -> ColumnMatching:
    """The position of each field that the table has. Rivals that would affect the figures are an error."""
    matching = ColumnMatching(table, settings.columns, settings.decimal_mark)
    for field, header in settings.columns.items():
        if header:
            matching.found[field] = _stated_position(matching, field, header)
    ranked = _by_header(matching)
    for field in ("currency", *header_list("fields")):
        _choose(matching, field, ranked.pop(field, {}))
        if field == "currency":
            label_columns.find_currency(matching)
    date_columns.find_dates(matching)
    money_columns.find_amount(matching)
    if matching.first(*LOSS_FIELDS):
        find_conversion(matching)
        id_columns.find_event_id(matching)
        money_columns.find_parts(matching)
        label_columns.find_row_marks(matching, settings.where)
        unread.warn_of_rivals(matching)
    return matching


def _stated_position(matching: ColumnMatching, field: str, name: str) -> int:
    named = [matching.profiles[position] for position in matching.table.positions_of(name)]
    if not named:
        raise InputError(
            f'{matching.table.grid.name} has no column "{name}" for --column {field}. Its columns are '
            f"{quoted(matching.table.headers, 60)}."
        )
    if len(rivals := without_copies(named)) > 1:
        raise matching.ambiguity_error(field, rivals)
    return (rivals or named)[0].position


def _by_header(matching: ColumnMatching) -> _Ranked:
    """The columns whose header names each field and whose cells do not contradict it, by the name's rank."""
    ranked: _Ranked = {}
    for column, known in zip(matching.profiles, known_in_table(matching.table.headers), strict=True):
        if column.position in matching.found.values() or not known:
            continue
        if known[0] in LOSS_FIELDS and column.says("currency") and column.currencies:
            known = "currency", LAST_RANK
        if known[0] == "loss_type" and not label_columns.holds_loss_types(column):
            known = "event_type", LAST_RANK - 1
        if known[0] not in matching.stated and _cells_agree(matching, known, column):
            ranked.setdefault(known[0], {}).setdefault(known[1], []).append(column)
    amounts = ranked.get("amount", {})
    if "gross_loss" in matching.found or "debit" in matching.found:
        amounts.pop(1, None)  # A plain "Amount" does not override the user's choice.
    if "gross_loss" in matching.found or "gross_loss" in ranked:
        amounts.pop(2, None)
    has_other_amount = (
        any(amounts.values()) or "gross_loss" in ranked or matching.first("amount", "gross_loss")
    )
    if has_other_amount or not {"debit", "credit"} <= {*ranked, *matching.found}:
        ranked.pop("debit", None)
        ranked.pop("credit", None)
    return ranked


def _cells_agree(matching: ColumnMatching, known: tuple[str, int], column: ColumnProfile) -> bool:
    field, rank = known
    if field == "business_line":  # A column called "Line" may only number the lines.
        cells = column.column[:30].cells()
        return not (len(set(cells)) == 30 and all(map(str.isdecimal, cells)))
    if field == "amount" and rank == 2:  # "Severity" is as often a rating.
        return column.may_be_money
    if field in ("amount", "gross_loss", "recovery", "insurance_recovery", "provision"):
        return money_columns.is_amount_column(matching, field, column)
    if field == "event_id":
        return id_columns.is_id_column(matching, column)
    if field == "threshold":
        return column.is_numeric and not (column.is_flag and column.sizes.any())
    if field in ("debit", "credit"):
        return column.is_numeric or not len(column.filled)
    if field == "credit_related":
        return column.is_flag or label_columns.names_boundaries(column)
    if field == "posting_kind":
        return label_columns.holds_kinds(column)
    return field != "legal_entity" or column.filled.matches(r"^\d+[.,]\d+$").sum() == 0


def _choose(matching: ColumnMatching, field: str, ranks: Mapping[int, list[ColumnProfile]]) -> None:
    ordered = [without_copies(columns) for _, columns in sorted(ranks.items())]
    rivals = next(filter(None, ordered), [])
    if len(rivals) > 1 and field in ("amount", "gross_loss"):
        rivals = money_columns.without_derived(matching, rivals)
    if len(rivals) == 1 or (rivals and field in _FIRST_WILL_DO):
        matching.found[field] = rivals[0].position
    elif rivals and _affects_figures(field, matching.found):
        raise matching.ambiguity_error(field, rivals)
    elif ordered and not rivals and field in ("date", "amount", "debit", "credit"):
        matching.found[field] = ranks[min(ranks)][0].position


def _affects_figures(field: str, found: Mapping[str, int]) -> bool:
    if field in DATE_FIELDS:
        return not found.keys() & set(DATE_FIELDS)
    if field in ("gross_loss", "recovery"):
        return "amount" not in found
    return field not in _MAY_STAY_UNREAD
