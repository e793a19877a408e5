"""Which events of two books are the same event."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Positions = NDArray[np.intp]
NO_MATCH = -1


def match_events(before: pd.DataFrame, after: pd.DataFrame) -> tuple[Positions, bool]:
    """For each earlier event its position among the later ones, and whether ids decided that.

    Without ids, events match on date and amount; then on date and cell, or on amount and cell, where
    that leaves one candidate on each side. Ids that mostly name other events in the two books are row
    numbers, and are ignored.
    """
    matches = _by_id(before, after)
    found = np.flatnonzero(matches != NO_MATCH)
    is_alike = np.zeros(len(found), dtype=bool)
    for column in ("date", "booked_amount"):
        is_alike |= before[column].to_numpy()[found] == after[column].to_numpy()[matches[found]]
    has_ids = bool(len(found)) and is_alike.mean() >= 0.5
    if not has_ids:
        matches[:] = NO_MATCH

    cell = ["business_line", "event_type"]
    for columns, must_be_unique in (
        (["date", "booked_amount", *cell], False),
        (["date", "booked_amount"], False),
        (["date", *cell], True),
        (["booked_amount", *cell], True),
    ):
        is_free = np.ones(len(after), dtype=bool)
        is_free[matches[matches != NO_MATCH]] = False
        is_open = matches == NO_MATCH
        if has_ids:
            is_open &= before["event_id"].isna().to_numpy()
            is_free &= after["event_id"].isna().to_numpy()
        if not (is_open.any() and is_free.any()):
            break
        left, right = (
            _keys(before[is_open], columns, must_be_unique),
            _keys(after[is_free], columns, must_be_unique),
        )
        pairs = left.merge(right, on="key")
        matches[np.flatnonzero(is_open)[pairs["at_x"]]] = np.flatnonzero(is_free)[pairs["at_y"]]
    return matches, bool(has_ids)


def _by_id(before: pd.DataFrame, after: pd.DataFrame) -> Positions:
    codes, ids = pd.factorize(pd.concat([before["event_id"], after["event_id"]], ignore_index=True))
    # A missing id has the code −1, which lands on a spare last entry.
    position = np.full(len(ids) + 1, NO_MATCH)
    position[codes[len(before) :]] = np.arange(len(after))
    position[-1] = NO_MATCH
    return position[codes[: len(before)]]


def _keys(events: pd.DataFrame, columns: list[str], must_be_unique: bool) -> pd.DataFrame:
    """One number per event for these columns; equal events are told apart by their order."""
    content = events[columns].astype({"date": "datetime64[s]"} if "date" in columns else {})
    key = pd.util.hash_pandas_object(content, index=False).reset_index(drop=True)
    frame = pd.DataFrame({"key": key, "at": np.arange(len(key))})
    if must_be_unique:
        return frame.drop_duplicates("key", keep=False)
    return frame.assign(key=key + key.groupby(key, sort=False).cumcount().to_numpy().astype(np.uint64))
