"""Finding, by their labels, the columns that give a row's currency or say that it is not simply a loss."""

from collections.abc import Iterable

from opcap.extracts import labels
from opcap.extracts.headers import LOSS_FIELDS
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile
from opcap.tables.words import fold, quoted, spellings, words


def find_currency(matching: ColumnMatching) -> None:
    """Where no header names it. Of several, the one that varies tells the most."""
    if "currency" in matching.stated:
        return
    known = matching.first("currency")
    columns = [one for one in matching.unread() if one.currencies]
    varied = [one for one in columns if len(set(one.currencies.values())) > 1]
    if known:
        for column in varied:
            if len(known.labels) <= 1 or not (
                column.says("original") or column.column.text.equals(known.column.text)
            ):
                matching.warn_unread("currency", column, f'it holds other currencies than "{known.header}"')
        return
    if len(varied) > 1 and len({tuple(one.sample.cells()) for one in varied}) > 1:
        raise matching.ambiguity_error("currency", varied)
    if columns:
        column = (varied or [one for one in columns if not one.says("converted")] or columns)[0]
        because = f"it holds {quoted(column.currencies, 4)}"
        matching.read("currency", column, because, "warning" if varied else "info")


def holds_loss_types(column: ColumnProfile) -> bool:
    """Whether the column holds loss types (A, B and C, or loss and near miss) and not event types."""
    typed = [one for one in column.labels if labels.loss_type(one)]
    if column.share(typed) > 0.5 or ("perdida" in fold(column.header) and column.is_numeric):
        return True
    marked = [one for one in column.labels if labels.no_loss_reason(one, loosely=True)]
    return (
        column.share([*marked, *(one for one in column.labels if labels.is_only(one, "counts", "loss"))])
        > 0.8
    )


def holds_kinds(column: ColumnProfile) -> bool:
    kinds = set(map(labels.posting_kind, column.labels))
    return bool(kinds - {None}) and bool(kinds & {None, "provision"})


def names_boundaries(column: ColumnProfile) -> bool:
    return any(map(labels.is_credit_related, column.labels))


def find_row_marks(matching: ColumnMatching, conditions: Iterable[str]) -> None:
    """Find columns of statuses, loss types, posting kinds and debit or credit marks, or warn of them."""
    filtered = {key for condition in conditions for key in spellings(condition.partition("=")[0])}
    if (types := matching.first("event_type")) and "event_type" not in matching.stated:
        is_marked = any(labels.no_loss_reason(one) for one in types.labels) and holds_loss_types(types)
        if is_marked and matching.is_open("loss_type"):
            del matching.found["event_type"]
            matching.declined.add("event_type")
            matching.read("loss_type", types, "it tells losses from other events", "warning")
    for column in [*matching.unread(), *_flags_called_losses(matching)]:
        if 0 < len(column.labels) < 40 and not spellings(column.header) & filtered:
            _judge(matching, column)


def _flags_called_losses(matching: ColumnMatching) -> list[ColumnProfile]:
    columns = (matching.profiles[position] for position in list(matching.remarks))
    return [one for one in columns if one.position not in matching.found.values() and one.says("loss")]


def _judge(matching: ColumnMatching, column: ColumnProfile) -> None:
    if column.is_flag:
        return _judge_flag(matching, column)
    if column.is_numeric or column.is_dates:
        return None
    names = list(column.labels)
    if column.share([one for one in names if labels.loss_type(one)]) > 0.8 and matching.is_open("loss_type"):
        if column.says("loss") or any("afecta" in fold(one) for one in names):
            return matching.read("loss_type", column, "it holds the loss types A, B and C", "warning")
        if fold(column.header).startswith(("tipo", "clase")) and len(names) > 1:
            return matching.warn_unread("loss_type", column, "it may hold the loss types A, B and C")
    sides = {labels.side(one) for one in names}
    amounts = matching.first(*LOSS_FIELDS)
    is_unsigned = amounts is not None and "debit" not in matching.found and not (amounts.values < 0).any()
    if sides == {"debit", "credit"} and is_unsigned and "side" not in matching.stated:
        # "Debit" and "Credit" are also kinds of card.
        if (column.says("side") and not column.says("other_thing", "not_the_event")) or fold(
            column.header
        ) in _TYPES:
            matching.found["side"] = column.position
            matching.remarks[column.position] = "it marks debits and credits, and credits reduce their event"
            return None
        return _warn(matching, column, names, "side")
    if marked := [one for one in names if labels.no_loss_reason(one, loosely=column.says("status"))]:
        return _judge_statuses(matching, column, marked)
    if (
        holds_kinds(column)
        and matching.is_open("posting_kind")
        and not column.says("status", "not_the_event")
    ):
        kinds = [one for one in names if labels.posting_kind(one)]
        has_losses = any(labels.is_only(one, "counts", "loss") for one in names)
        if (
            has_losses
            or (len(kinds) > 1 and "event_id" in matching.found)
            or _follow_losses(matching, column)
        ):
            return matching.read("posting_kind", column, f"it marks rows as {quoted(kinds, 5)}", "warning")
    back = [
        one
        for one in names
        if labels.posting_kind(one) in ("recovery", "reversal", "release")
        or (
            labels.posting_kind(one)
            and len(fold(one).split()) > 1
            and labels.posting_kind(one) != "provision"
        )
        or labels.is_only(one, "postings", "doubtful")
    ]
    if (
        back
        and len(names) > 1
        and is_unsigned
        and not {"recovery", "posting_kind"} & {*matching.found, *matching.stated}
    ):
        _warn(matching, column, back, "posting_kind")
    return None


_TYPES = ("type", "tipo", "entry type", "posting type")


def _follow_losses(matching: ColumnMatching, column: ColumnProfile) -> bool:
    """Whether most rows that reduce a loss share their id with a row of another kind."""
    if not (ids := matching.first("event_id")):
        return False
    reducing = {one for one in column.labels if labels.posting_kind(one) not in (None, "provision")}
    rows = list(zip(ids.column[:50_000].cells(), column.column[:50_000].cells(), strict=True))
    losses = {event for event, label in rows if label not in reducing}
    follow = [event in losses for event, label in rows if label in reducing]
    return bool(follow) and sum(follow) >= 0.8 * len(follow)


def _judge_statuses(matching: ColumnMatching, column: ColumnProfile, marked: list[str]) -> None:
    others = [one for one in column.labels if one not in marked]
    usual = [
        one
        for one in others
        if labels.mentions(one, "counts", "workflow") or labels.is_only(one, "counts", "loss")
    ]
    has_near_misses = any(labels.mentions(one, "no_loss", "NEAR_MISS") for one in marked)
    is_status = has_near_misses or column.says("status") or (bool(usual) and len(usual) >= len(others) / 2)
    is_settled = is_status and not column.says("not_the_event", "insurance", "recovery")
    fields = ("loss_type", "status") if has_near_misses else ("status", "loss_type")
    field = next((one for one in fields if matching.is_open(one)), None)
    if "" in (matching.stated.get(fields[0]),):
        return
    if is_settled and field:
        matching.read(field, column, f"it marks rows as {quoted(marked, 5)}", "warning")
    elif len(column.labels) > 1:
        _warn(matching, column, marked, "status")


def _judge_flag(matching: ColumnMatching, column: ColumnProfile) -> None:
    raised = [one for one in column.labels if labels.flag(one)]
    reason = labels.no_loss_reason(" ".join(words(column.header)), loosely=True)
    if reason and raised and "near_miss" not in matching.stated:
        if matching.is_open("near_miss") and not column.says("not_the_event"):
            matching.read("near_miss", column, f'it flags rows as "{reason}"', "warning")
        else:
            _warn(matching, column, raised, "near_miss")
    elif column.says("loss") and (amounts := matching.first(*LOSS_FIELDS)) and len(column.filled) >= ENOUGH:
        lowered = [one for one in column.labels if labels.flag(one) is False]
        cells = zip(column.sample.cells(), amounts.sizes, strict=True)
        if len(fold(column.header).split()) <= 2 and any(size > 0 for cell, size in cells if cell in lowered):
            _warn(matching, column, lowered, None)


def _warn(matching: ColumnMatching, column: ColumnProfile, marked: list[str], field: str | None) -> None:
    header = matching.table.name_of(column.position)
    matching.remarks[column.position] = (
        f"it marks rows as {quoted(marked, 5)}, which count as losses all the same"
    )
    text = (
        f'"{column.header}" marks rows as {quoted(marked)}. It is not read, so '
        f'every amount counts as a loss. To leave such rows out, give --where "{header}!={marked[0]}"'
    )
    if field:
        matching.declined.add(field)
        text += f'; to read it, --column "{field}={header}"; if all is well, --column "{field}="'
    matching.note("rows_may_not_be_losses", f"{text}.", "major")
