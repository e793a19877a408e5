"""A new extract beside the accepted history, event by event."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from opcap.extracts.combining import is_among
from opcap.extracts.extract import Extract
from opcap.extracts.increments import added_postings
from opcap.losses.events import event_labels, group_postings

LABELS = ["currency", "business_line", "event_type"]


@dataclass(frozen=True, eq=False)
class Arrival:
    """Both as tables of events with a positive net loss, in their own currencies.

    The columns are file, row, event_id, date, month, amount, the labels, and `key`, which is the same for
    events of one date, amount, currency and cell. `arrived` also has `before`: the amount that the history
    has under the event's id.
    """

    history: pd.DataFrame
    arrived: pd.DataFrame
    #: For each event of the history, whether the new extract mentions its id, also to withdraw it.
    is_mentioned: np.ndarray
    is_increment: bool

    @classmethod
    def of(cls, history: Extract, arrived: Extract, *, is_increment: bool) -> Self:
        postings, cleared = arrived.postings, arrived.cleared_ids
        if is_increment:  # Postings that are added to a known event neither replace it nor make a new one.
            is_added = added_postings(arrived) & is_among(postings["event_id"], history.postings["event_id"])
            postings, cleared = postings[~is_added], () if arrived.adds_postings else cleared
        old, new = _events(history.postings), _events(postings)
        if max(old["currency"].nunique(), new["currency"].nunique()) == 1 and "" in {
            *old["currency"][:1],
            *new["currency"][:1],
        }:
            # One of them names no currency, so it is the other's.
            old["currency"] = new["currency"] = ""
        for events in (old, new):
            events["key"] = pd.util.hash_pandas_object(events[["date", "amount", *LABELS]], index=False)
        named = old[old["event_id"].notna()]
        position = pd.Index(named["event_id"]).get_indexer(new["event_id"])
        before = np.append(named["amount"].to_numpy(), np.nan)[position]
        is_same_currency = np.append(named["currency"].to_numpy(object), "")[position] == new["currency"]
        ids = pd.concat([postings["event_id"], pd.Series(cleared, dtype="str")])
        new = new.assign(before=np.where(is_same_currency, before, np.nan))
        return cls(old, new, is_among(old["event_id"], ids), is_increment)

    def afterwards(self) -> pd.DataFrame:
        """The events that the history would then hold, those that it has now first."""
        if not self.is_increment:
            return self.arrived.sort_values("before", key=pd.Series.isna, kind="stable")
        return pd.concat([self.history[~self.is_mentioned], self.arrived], ignore_index=True)


def _events(postings: pd.DataFrame) -> pd.DataFrame:
    grouping = group_postings(postings)
    events = postings[["file", "row", "event_id", "date"]].iloc[grouping.first].reset_index(drop=True)
    events["month"] = grouping.dates.astype("datetime64[M]").astype(np.int64)
    events["amount"] = grouping.net(postings["amount"].to_numpy())
    for name in LABELS:
        labels = event_labels(postings[name], grouping)
        events[name] = labels.add_categories([""]).fillna("")
    return events[events["amount"] > 0].reset_index(drop=True)


def month_name(month: int) -> str:
    """As in "2024-03", for a value of the column `month`."""
    return str(np.datetime64(int(month), "M"))
