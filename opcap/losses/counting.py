"""Which events the book holds, and which of their postings make up each one's loss."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Dates, Floats
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.losses.collection import assumed_threshold, event_thresholds
from opcap.losses.ledger import Ledger
from opcap.losses.window import Window
from opcap.tables.grid import Mask, Positions


@dataclass(frozen=True, eq=False)
class CountedEvents:
    """The events with a positive loss, in date order."""

    #: Each one's number in the ledger, its date, and the posting that gives the date.
    numbers: Positions
    dates: Dates
    first: Positions
    #: For every event of the ledger: its loss, and whether the window needs a rate that it lacks.
    losses: Floats
    lacks_rate: Mask
    #: The postings that the losses are made of, and those left out because they precede the window.
    is_counted: Mask
    earlier: Positions


def count_events(ledger: Ledger, losses: Floats, window: Window, notes: list[Note]) -> CountedEvents:
    """An event counts whole, at its first date, unless it began before the window and goes on inside it.

    Such an event counts at the net amount booked inside the window, if that reaches the collection threshold,
    and is dated at its first loss there (Regulation 2018/959, article 29).
    """
    grouping, start = ledger.grouping, np.datetime64(window.start)
    dates, first, is_counted = grouping.dates.copy(), grouping.first.copy(), ~ledger.is_later
    is_in_window, earlier = window.holds(dates), np.zeros(0, np.intp)
    lacks_rate = np.isnan(losses) & is_in_window
    is_inside = is_counted & (ledger.dates >= start) & ((dates < start) & ~(losses <= 0))[ledger.event]
    if is_inside.any() and ledger.settings.posting_dates == "own":
        inside = ledger.event_losses(is_inside)
        lacks_rate |= np.isnan(inside)
        lowest = assumed_threshold(losses[is_in_window & (losses > 0)], ledger.settings)
        is_carried = (inside > 0) & (inside >= np.nan_to_num(event_thresholds(ledger), nan=lowest))
        is_loss = is_inside & (ledger.postings["amount"].to_numpy() > 0)
        first[is_carried] = grouping.first_known(np.arange(len(is_loss)), is_loss)[is_carried]
        dates[is_carried] = np.minimum(ledger.dates[first[is_carried]], np.datetime64(window.as_of))
        earlier = np.flatnonzero(is_carried[ledger.event] & (ledger.dates < start))
        is_counted[earlier] = False
        losses = np.where(is_carried, inside, losses)
        if is_carried.any():
            text = (
                f"The model counts {exact(inside[is_carried].sum())} that was booked inside the window on "
                f"{counted(int(is_carried.sum()), 'event')} that began before it. Each is dated at its first "
                "loss inside the window."
            )
            notes.append(Note("earlier_events_counted", text, "info"))
    numbers = np.flatnonzero(losses > 0)
    numbers = numbers[np.argsort(dates[numbers], kind="stable")]
    return CountedEvents(numbers, dates[numbers], first[numbers], losses, lacks_rate, is_counted, earlier)
