"""Which sign a file gives its losses."""

import pandas as pd

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.extracts.settings import ExtractSettings

#: The share of negative amounts from which a file is a ledger, and the positive ones are reversals.
_LEDGER_SHARE = 0.8


def loss_sign(
    name: str,
    postings: pd.DataFrame,
    others: list[pd.DataFrame],
    settings: ExtractSettings,
    notes: list[Note],
) -> int:
    if settings.loss_sign:
        return 1 if settings.loss_sign == "positive" else -1
    amounts = postings["amount"][postings["amount"] != -postings["recovery"]]
    negative, positive = int((amounts < 0).sum()), int((amounts > 0).sum())
    if negative <= positive or _are_adjustments(postings, others):
        return 1
    if negative >= _LEDGER_SHARE * (negative + positive) and amounts.sum() < 0:
        text = f"{name}: losses are booked as negative amounts, so every sign was reversed."
        if positive:
            text += (
                f" Its positive amounts ({positive:,}) count as reversals; if not, give --loss-sign positive."
            )
        notes.append(Note("signs_reversed", text, "warning" if positive else "info"))
        return -1
    raise InputError(
        f"{name} has {negative:,} negative and {positive:,} positive amounts, so it is unclear which are the "
        "losses. Give --loss-sign negative or --loss-sign positive."
    )


def _are_adjustments(postings: pd.DataFrame, others: list[pd.DataFrame]) -> bool:
    """Most negative rows reduce a larger loss with the same id, here or in another file."""
    negative_ids = postings.loc[postings["amount"] < 0, "event_id"]
    if negative_ids.isna().all():
        return False
    files = [postings, *(other for other in others if other["amount"].sum() > 0)]
    rows = pd.concat([file[["event_id", "amount"]] for file in files])
    rows = rows[rows["event_id"].isin(rows.loc[rows["amount"] > 0, "event_id"])]
    net = rows.groupby("event_id")["amount"].sum()
    return bool(negative_ids.isin(net.index[net > -0.005]).mean() > 0.5)
