"""What changed between two books, and the samples that lead from one to the other a cause at a time."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from opcap.capital.matching import NO_MATCH, match_events
from opcap.core.arrays import Floats
from opcap.core.sample import Cell, LossSample
from opcap.core.scope import Membership
from opcap.losses.book import SAMPLED_COLUMNS, Book

Cause = Literal["prices", "new_events", "revised_events", "left_window", "recalibration", "model_or_settings"]
_EVENT_CAUSES: tuple[Cause, ...] = ("new_events", "revised_events", "left_window")
#: Books with a smaller share of their events in common are not versions of one history.
_LEAST_IN_COMMON = 0.2
_ROUNDING = 1e-9
_LISTED = 10


@dataclass(frozen=True)
class EventChange:
    """Amounts are in the later book's prices, and 0 where the event is not in that book's window."""

    cause: Cause
    event_id: str | None
    file: str
    row: int
    date: dt.date
    business_line: str
    event_type: str
    amount_before: float
    amount_after: float
    #: What this change alone does to the capital. It is given for the first few events of a notable move.
    effect: float | None = None


@dataclass(frozen=True)
class CellChange:
    """The cell's losses in each window, and its allocated capital where both sides give it."""

    business_line: str
    event_type: str
    events_before: int
    events_after: int
    losses_before: float
    losses_after: float
    capital_before: float | None
    capital_after: float | None


class Changes:
    def __init__(self, before: Book, after: Book, *, cells_matter: bool = False) -> None:
        """With `cells_matter`, the model depends on the cells, so an event that changes cell is revised."""
        self._before, self._after = before, after
        matches, self.is_matched_by_id = match_events(before.events, after.events)
        was_in = before.events["is_in_window"].to_numpy()
        old, new, matches = before.events[was_in], after.events, matches[was_in]
        has_match = matches != NO_MATCH
        is_in = new["is_in_window"].to_numpy()

        def differs(column: str) -> np.ndarray:
            then, now = old[column].to_numpy(), new[column].to_numpy()[matches]
            return then != now if column == "date" else ~np.isclose(then, now, rtol=_ROUNDING, atol=0)

        has_moved, is_restated = differs("date"), differs("nominal_amount")
        in_common = np.sum(has_match & ~(has_moved & is_restated) & is_in[matches])
        self.are_related = bool(in_common >= _LEAST_IN_COMMON * min(len(old), is_in.sum()))
        if not self.are_related:
            has_match[:] = False

        factors = np.where(has_match & ~has_moved, new["price_factor"].to_numpy()[matches], np.nan)
        self.price_ratios = _filled(factors / old["price_factor"].to_numpy())
        self._old = old.assign(amount=old["amount"] * self.price_ratios)
        self._highest_price_ratio = (old["price_factor"] * self.price_ratios).max() / old[
            "price_factor"
        ].max()

        fits_window = old["date"].between(pd.Timestamp(after.start), pd.Timestamp(after.as_of)).to_numpy()
        self._stays = has_match & is_in[matches]
        self._has_left = ~self._stays & ~(fits_window & self.are_related)
        self._is_revised = ~self._has_left & (~self._stays | has_moved | is_restated | differs("weight"))
        for label in Cell._fields if cells_matter else ():
            codes, labels = pd.factorize(new[label])
            earlier = pd.Categorical(old[label]).set_categories(list(labels)).codes
            self._is_revised |= ~self._has_left & (earlier != codes[matches])
        self._matches = matches
        self._is_new = is_in.copy()
        self._is_new[matches[self._stays]] = False

    @property
    def counts(self) -> dict[Cause, int]:
        rows = (np.abs(self.price_ratios - 1) > _ROUNDING, self._is_new, self._is_revised, self._has_left)
        causes: tuple[Cause, ...] = ("prices", *_EVENT_CAUSES)
        return {cause: int(each.sum()) for cause, each in zip(causes, rows, strict=True)}

    @property
    def has_moved_cells(self) -> bool:
        """Whether the cells hold other losses than before, as they do when an event is reclassified."""
        return _cell_totals(self._before) != _cell_totals(self._after)

    def steps(self, *, has_same_threshold: bool) -> dict[Cause, LossSample]:
        """The losses after each cause that applies, in order. Each step keeps those before it."""
        before, after, counts = self._before, self._after, self.counts
        if not self.are_related:
            return {"new_events": after.sample()}
        like, window = before.sample(), (after.start, after.as_of)
        lowest = like.collection_threshold * self._highest_price_ratio
        like = replace(like, collection_threshold=lowest, thresholds=None)
        both = min(before.start, after.start), max(before.as_of, after.as_of)
        # Each row keeps its position among the events of both books, by which its parts are found.
        membership = Membership.joined([before.membership, after.membership])
        old = self._old[SAMPLED_COLUMNS].assign(position=np.flatnonzero(before.events["is_in_window"]))
        now = after.events[SAMPLED_COLUMNS].assign(position=len(before.events) + np.arange(len(after.events)))
        if before.has_own_thresholds or (after.has_own_thresholds and has_same_threshold):
            old = old.assign(threshold=old["threshold"] * self._highest_price_ratio)
            if has_same_threshold:
                like = replace(like, collection_threshold=0.0)
            else:
                kept = now["threshold"].to_numpy(copy=True)
                kept[self._matches[self._stays]] = old["threshold"][self._stays]
                now = now.assign(threshold=kept)
        else:
            old, now = old.assign(threshold=0.0), now.assign(threshold=0.0)
        current = now[after.events["is_in_window"]]
        steps: dict[Cause, LossSample] = {}
        if counts["prices"]:
            steps["prices"] = _sample(like, membership, [old], (before.start, before.as_of))
        if counts["new_events"] or both != (before.start, before.as_of):
            steps["new_events"] = _sample(like, membership, [old, now[self._is_new]], both)
        if counts["revised_events"]:
            steps["revised_events"] = _sample(like, membership, [old[self._has_left], current], both)
        if counts["left_window"] or both != window:
            steps["left_window"] = _sample(like, membership, [current], window)
        if steps and has_same_threshold:
            steps[next(reversed(steps))] = after.sample()
        return steps

    def largest_events(self) -> tuple[EventChange, ...]:
        """Those whose amount in the window changed most."""
        old, new = self._old, self._after.events
        later = np.where(self._stays, new["amount"].to_numpy()[self._matches], 0.0)
        groups = (
            new[self._is_new].assign(before=0.0, after=new["amount"][self._is_new]),
            *(
                old[rows].assign(before=old["amount"][rows], after=later[rows])
                for rows in (self._is_revised, self._has_left)
            ),
        )
        changes = [
            EventChange(
                cause,
                None if pd.isna(event.event_id) else str(event.event_id),
                str(event.file),
                int(event.row),
                event.date.date(),
                str(event.business_line),
                str(event.event_type),
                float(event.before),
                float(event.after),
            )
            for cause, rows in zip(_EVENT_CAUSES, groups, strict=True)
            for event in rows.loc[(rows["after"] - rows["before"]).abs().nlargest(_LISTED).index].itertuples()
        ]
        changes.sort(key=lambda change: -abs(change.amount_after - change.amount_before))
        return tuple(changes[:_LISTED])

    def largest_cells(
        self, capital_before: Mapping[Cell, float] | None, capital_after: Mapping[Cell, float] | None
    ) -> tuple[CellChange, ...]:
        """Those whose capital changed most or, without both allocations, whose losses did."""
        then, now = _cell_totals(self._before), _cell_totals(self._after)
        ranked = []
        for cell in sorted(then.keys() | now.keys()):
            (events_before, before), (events_after, after) = then.get(cell, (0, 0.0)), now.get(cell, (0, 0.0))
            first, last = before, after
            capitals: tuple[float | None, float | None] = None, None
            if capital_before is not None and capital_after is not None:
                capitals = first, last = capital_before.get(cell, 0.0), capital_after.get(cell, 0.0)
            if abs(last - first) > _ROUNDING * first:
                change = CellChange(*cell, events_before, events_after, before, after, *capitals)
                ranked.append((-abs(last - first), change))
        return tuple(change for _, change in sorted(ranked, key=lambda pair: pair[0])[:_LISTED])


def _filled(ratios: Floats) -> Floats:
    """Events are in date order; one with no later price takes that of its neighbours."""
    known = np.flatnonzero(np.isfinite(ratios))
    return np.interp(np.arange(len(ratios)), known, ratios[known]) if len(known) else np.ones(len(ratios))


def _sample(
    like: LossSample, membership: Membership, frames: list[pd.DataFrame], window: tuple[dt.date, dt.date]
) -> LossSample:
    rows = pd.concat(frames)
    rows = rows.assign(threshold=np.maximum(rows["threshold"], like.collection_threshold))
    rows = rows[rows["amount"] >= rows["threshold"] * (1 - _ROUNDING)]
    weights = rows["weight"].to_numpy()
    return replace(
        like,
        dates=rows["date"].to_numpy().astype("datetime64[D]"),
        amounts=np.maximum(rows["amount"].to_numpy(), rows["threshold"].to_numpy()),
        start=window[0],
        end=window[1],
        weights=None if (weights == 1).all() else weights,
        booked_amounts=rows["booked_amount"].to_numpy(),
        thresholds=rows["threshold"].to_numpy(),
        membership=membership.take(rows["position"].to_numpy()),
    ).with_usable_thresholds()


def _cell_totals(book: Book) -> dict[Cell, tuple[int, float]]:
    parts = book.parts.loc[book.parts["is_modelled"], [*Cell._fields, "amount"]]
    totals = parts.groupby(list(Cell._fields))["amount"].agg(["size", "sum"])
    return {Cell(*cell): (int(events), float(total)) for cell, events, total in totals.itertuples()}
