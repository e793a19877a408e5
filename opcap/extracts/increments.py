"""Adding a month's new and revised events to the extract so far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.applying.repeats import booked_losses
from opcap.extracts.combining import (
    are_whole_rows,
    harmonised,
    in_file_order,
    is_among,
    non_basel,
    rows_set_aside,
    sent_again,
    stacked,
)
from opcap.extracts.extract import SET_ASIDE_TYPES, Extract, Reason, as_postings, unused_name, with_types
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import relabelled
from opcap.tables.grid import Mask

_SHAPING = ("signs_reversed", "insurance_assumed", "provisions_added", "provisions_included")


def merge_increments(earlier: Extract, later: Extract) -> Extract:
    """Add new and revised events to an extract.

    Each id in `later` replaces all earlier postings of that id, and an id whose rows hold no amount withdraws
    the event. Rows that only reduce an event, such as a recovery, are added to it instead. So are all rows,
    if `later` was read with `increment_rows = "new_postings"`.

    The gate has already judged `earlier`, so the shares of unreadable rows are those of `later`.

    Args:
        earlier: The extract so far.
        later: The new and revised events, each with all of its postings.

    Returns:
        One extract, in which the replaced postings are set aside.

    Raises:
        InputError: A row of `later` has no event id, or the sign of its losses is unclear.
    """
    if (without_id := later.postings["event_id"].isna()).any():
        first = later.postings[without_id].iloc[0]
        raise InputError(
            f"{first['file']}, row {first['row']}: an increment is merged by event id, and "
            f"{counted(int(without_id.sum()), 'row')} of this one had none. Add the ids, or give a full "
            "extract."
        )
    if _is_ledger(later) and not _is_ledger(earlier) and (later.postings["amount"] > 0).sum() < 25:
        raise InputError(
            f"{later.sources[0].name} has a few negative amounts and the history has positive ones, so it is "
            "unclear whether they are losses or reversals. Give --loss-sign positive or --loss-sign negative."
        )
    later = _renamed(later, {source.name for source in earlier.sources})
    withdrawn = () if later.adds_postings else later.cleared_ids
    is_added = added_postings(later)
    ids = pd.concat([later.postings["event_id"][~is_added], pd.Series(withdrawn, dtype="str")])
    is_replaced = is_among(earlier.postings["event_id"], ids)
    replaced = earlier.postings[is_replaced]
    postings = harmonised(stacked([earlier.postings[~is_replaced], later.postings]), ExtractSettings())
    sources = earlier.sources + later.sources
    aside = [earlier.set_aside, rows_set_aside(replaced, Reason.REPLACED), later.set_aside]
    if is_added.any():
        is_copy = sent_again(postings) & postings["file"].isin([one.name for one in later.sources]).to_numpy()
        aside.append(rows_set_aside(postings[are_whole_rows(postings, is_copy)], Reason.DUPLICATE))
        postings = postings[~is_copy]
    set_aside = pd.concat(aside)
    text = (
        f"{', '.join(source.name for source in later.sources)} revised or withdrew "
        f"{counted(replaced['event_id'].nunique(), 'earlier event')}."
    )
    if extended := later.postings["event_id"][
        is_added & is_among(later.postings["event_id"], earlier.postings["event_id"])
    ].nunique():
        text += f" It added postings to {counted(extended, 'earlier event')}."
    quality = replace(
        later.quality,
        rows=earlier.quality.rows + later.quality.rows,
        unreadable_rows=earlier.quality.unreadable_rows + later.quality.unreadable_rows,
        dates_out_of_order=earlier.quality.dates_out_of_order + later.quality.dates_out_of_order,
        non_basel_business_lines=non_basel(postings, "business_line"),
        non_basel_event_types=non_basel(postings, "event_type"),
    )
    # Warnings about earlier files were given when they arrived; only those that shape the result stand.
    standing = [note for note in earlier.notes if note.level == "major" or note.code in _SHAPING]
    cleared = pd.Series([*earlier.cleared_ids, *withdrawn], dtype="str").drop_duplicates()
    return Extract(
        as_postings(postings),
        with_types(in_file_order(set_aside, [source.name for source in sources]), SET_ASIDE_TYPES),
        sources,
        quality,
        (*dict.fromkeys((*standing, *later.notes)), Note("increment_merged", text, "info")),
        tuple(cleared[~is_among(cleared, later.postings["event_id"])]),
        earlier.set_aside_money + later.set_aside_money,
    )


def added_postings(increment: Extract) -> Mask:
    """The postings that add to their event. An event's rows cannot replace it if they hold no loss."""
    postings = increment.postings
    if increment.adds_postings:
        return np.ones(len(postings), bool)
    gross, event = booked_losses(postings), pd.factorize(postings["event_id"], use_na_sentinel=False)[0]
    return ((np.bincount(event, gross > 0) == 0) | (np.bincount(event, gross) < -0.005))[event]


def _is_ledger(extract: Extract) -> bool:
    return any(note.code == "signs_reversed" for note in extract.notes)


def _renamed(extract: Extract, taken: set[str]) -> Extract:
    names = {}
    for source in extract.sources:
        names[source.name] = unused_name(source.name, taken)
        taken = taken | {names[source.name]}
    files = extract.postings["file"]
    return replace(
        extract,
        postings=extract.postings.assign(
            file=relabelled(files, [names[name] for name in files.cat.categories])
        ),
        set_aside=extract.set_aside.assign(file=extract.set_aside["file"].map(names).astype("str")),
        sources=tuple(replace(source, name=names[source.name]) for source in extract.sources),
    )
