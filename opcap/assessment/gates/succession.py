"""Checks of a new extract against the accepted history: is anything lost, left out or counted twice?"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from opcap.assessment.gates import units
from opcap.assessment.gates.arrival import Arrival, month_name
from opcap.assessment.gates.checks import Check, Level
from opcap.assessment.gates.rules import expect
from opcap.assessment.history import Gap
from opcap.config.limits import GateLimits
from opcap.config.settings import Settings
from opcap.core.wording import counted, listed
from opcap.extracts.combining import is_among
from opcap.extracts.extract import Extract, ExtractSource
from opcap.extracts.increments import added_postings
from opcap.tables.words import spellings

#: Below this share of look-alike events in the history, two events of one date, amount and cell are no
#: chance.
_RARELY_ALIKE = 0.05
#: An increment must bring back this many known events before it can be a restatement.
_FEWEST_RESTATED = 10
#: A month with this many events does not lose them all by ordinary withdrawals.
_BUSY_MONTH = 5


def checks(history: Extract, arrived: Extract, settings: Settings) -> list[Check]:
    limits, is_increment = settings.gates, settings.extracts == "increments"
    arrival = Arrival.of(history, arrived, is_increment=is_increment)
    if is_increment:
        own = [_no_gap(Gap.between(history, arrived), limits), _not_restated(arrival, limits)]
        own += [] if arrived.adds_postings else _events_whole(history, arrived)
    else:
        own = [_not_shorter(history, arrived, limits), *_nothing_cut_off(arrival, limits)]
    return [
        _reading_fits(history, arrived),
        *own,
        *units.checks(arrival, limits),
        _not_sent_again(arrival, limits),
    ]


def _reading_fits(history: Extract, arrived: Extract) -> Check:
    has_reading = any(source.reading for source in history.sources)
    findings = [
        f"{source.name}: {listed(differences, 8)}"
        for source in arrived.sources
        if (differences := source.differences if has_reading else _other_columns(history, source))
    ]
    return Check(
        "reading_fits",
        "The files fit the history's reading",
        "stop",
        pd.DataFrame({"difference": findings}),
        [expect("table_row_count_to_be_between", max_value=0)],
        f"This extract does not fit the way the history's files are read. {'. '.join(findings)}. Export it "
        "as before, or override this run to adopt the new reading, which `opcap check FILE "
        "--against-history` shows.",
    )


def _other_columns(history: Extract, source: ExtractSource) -> Sequence[str]:
    """A history from an earlier release has no reading, but it does say where its main fields came from."""

    def changes(earlier: ExtractSource) -> list[str]:
        read = {key for header in source.columns.values() for key in spellings(header)}
        return [
            f'the {field.replace("_", " ")} is no longer read from "{header}"'
            for field, header in earlier.columns.items()
            if field in ("event_id", "date", "amount", "gross_loss") and not spellings(header) & read
        ]

    return min(map(changes, history.sources), key=len)


def _events_whole(history: Extract, arrived: Extract) -> list[Check]:
    """An increment replaces each event that it names, so it must hold all of that event's postings."""
    old, new = history.postings, arrived.postings
    old = old[is_among(old["event_id"], new["event_id"])]
    is_known, is_added = is_among(new["event_id"], old["event_id"]), added_postings(arrived)
    before, now = (
        rows.groupby("event_id").agg(first=("date", "min"), last=("date", "max"), amount=("amount", "sum"))
        for rows in (old, new[is_known])
    )
    now = now.reindex(before.index)
    is_left = before["amount"] + now["amount"] > 0.005  # Otherwise the event ends either way.
    reductions = new[is_added & is_among(new["event_id"], before.index[is_left].to_series())]
    is_sequel = (now["first"] > before["last"]) & ~np.isclose(now["amount"], before["amount"])
    sequels = new[~is_added & is_among(new["event_id"], before.index[is_sequel].to_series())]
    remedy = (
        "An increment replaces all postings of each event that it names. Send each event whole, or set "
        'increment_rows = "new_postings" if your increments hold only new postings.'
    )

    def check(code: str, title: str, level: Level, rows: pd.DataFrame, problem: str) -> Check:
        table = rows[["file", "row"]].assign(finding="event " + rows["event_id"], is_whole=False)
        rule = expect("column_values_to_be_in_set", column="is_whole", value_set=[True])
        events = counted(rows["event_id"].nunique(), "earlier event")
        return Check(code, title, level, table, [rule], f"For {events}, this increment {problem}")

    return [
        check(
            "increment_whole",
            "The increment holds no recovery without its loss",
            "stop",
            reductions,
            f"holds only recoveries or reductions, and not the loss itself. {remedy} To add these rows to "
            "their events this once, override this run.",
        ),
        check(
            "increment_keeps_postings",
            "The increment does not replace an event by its later postings",
            "major",
            sequels,
            f"holds only later dates and another amount, so the earlier postings are dropped. {remedy}",
        ),
    ]


def _not_shorter(history: Extract, arrived: Extract, limits: GateLimits) -> Check:
    known = len(history.postings)
    return Check(
        "snapshot_whole",
        "The snapshot is not far shorter than the last",
        "stop",
        arrived.postings[["row"]],
        [expect("table_row_count_to_be_between", min_value=math.ceil(limits.min_snapshot * known - 1e-9))],
        f"This extract has {counted(len(arrived.postings), 'loss row')}, but the accepted history has "
        f"{known:,}, and each extract replaces the history. If it holds only new and corrected events, set "
        'extracts = "increments" in opcap.toml. If it really is the whole history, lower gates.min_snapshot.',
    )


def _nothing_cut_off(arrival: Arrival, limits: GateLimits) -> list[Check]:
    """A snapshot may drop its oldest years, but not its end or a month in between."""
    old, new = arrival.history, arrival.arrived
    if new.empty:
        return []
    lost = old[~arrival.is_mentioned]
    beyond = lost[lost["date"] > new["date"].max()]
    months = int(old["month"].max() - new["month"].max())
    within = lost[lost["month"].between(new["month"].min(), new["month"].max())]
    sizes = within["month"].value_counts().sort_index()
    busy = sizes[sizes >= max(_BUSY_MONTH, limits.max_events_cut_off + 1)]
    emptied = busy[~busy.index.isin(new["month"])]
    return [
        Check(
            "snapshot_newer",
            "The snapshot reaches as far as the last",
            "stop" if len(beyond) > limits.max_events_cut_off else "major" if months > 0 else "warning",
            beyond[["row"]],
            [expect("table_row_count_to_be_between", max_value=0)],
            f"This extract ends on {new['date'].max():%Y-%m-%d}, "
            f"{counted(months, 'month') + ' ' if months > 0 else ''}before the history that it replaces, so "
            f"{counted(len(beyond), 'later event')} would be lost. Check that it is the newest one. To take "
            "back an extract, withdraw its run; the limit is gates.max_events_cut_off.",
        ),
        Check(
            "snapshot_months",
            "The snapshot has every month that the last had",
            "stop",
            new[["month"]].drop_duplicates(),
            [
                expect(
                    "column_distinct_values_to_contain_set",
                    column="month",
                    value_set=busy.index.tolist() or [int(new["month"].min())],
                )
            ],
            f"This extract has no loss in {listed(map(month_name, emptied.index))}, where the history that "
            f"it replaces has {emptied.sum():,}. Export it again. If they were all withdrawn, override this "
            "run.",
        ),
    ]


def _no_gap(gap: Gap, limits: GateLimits) -> Check:
    is_fatal = gap.losses_expected >= _BUSY_MONTH and not limits.allow_gaps
    return Check(
        "increment_follows",
        "The increment leaves no month out",
        "stop" if is_fatal else "warning",
        pd.DataFrame({"month": gap.empty_months}),
        [expect("table_row_count_to_be_between", max_value=0)],
        f"With this increment the history has no loss in {listed(gap.empty_months)}, where about "
        f"{gap.losses_expected:,.1f} were to be expected. If an extract is missing, drop "
        "that one first and then this one "
        f"again.{' If there really were none, set gates.allow_gaps = true.' if is_fatal else ''}",
    )


def _not_restated(arrival: Arrival, limits: GateLimits) -> Check:
    """An increment that brings back most events of a stretch was probably meant to replace that stretch."""
    old = arrival.history.assign(is_back=arrival.is_mentioned)
    back = old[old["is_back"]]
    stretch = old[old["month"].between(back["month"].min(), back["month"].max())]
    if len(back) >= limits.min_restated * len(old):
        stretch = old
    is_restated = len(back) >= max(_FEWEST_RESTATED, limits.min_restated * len(stretch))
    rows = stretch if is_restated else back
    return Check(
        "increment_restates",
        "The increment is not a restatement that leaves events out",
        "major",
        rows[["file", "row", "is_back"]].assign(finding="event " + rows["event_id"].fillna("without an id")),
        [expect("column_values_to_be_in_set", column="is_back", value_set=[True])],
        f"This increment brings back {len(back):,} of the history's {len(stretch):,} events of its period, "
        "like a full restatement. An increment removes nothing, so the {count} events that it leaves out "
        "are kept. To replace the history with it, run `opcap run FILE --accept --set extracts=snapshots`. "
        "To remove single events, send their ids with an amount of 0.",
    )


def _not_sent_again(arrival: Arrival, limits: GateLimits) -> Check:
    """Months in which the added events mostly repeat the date, amount and cell of others.

    In a busy book with round amounts many events look alike by chance, so the limit rises with that share.
    """
    old, after = arrival.history, arrival.afterwards()
    known = after["key"].map(old["key"].value_counts()).fillna(0)
    number = after.groupby("key").cumcount() + 1
    is_repeat = number > np.maximum(known, 1)
    # Up to the history's end, every added event could be a repeat. After it, at most every second one, and
    # that can only be told from chance in a book whose events are rarely alike.
    is_old = after["date"] <= old["date"].max()
    could_repeat = (number > known) * np.where(is_old, 1.0, 0.5)
    months = (
        pd.DataFrame({"repeats": is_repeat, "could": could_repeat, "events": 1})
        .groupby([after["month"], is_old])
        .sum()
    )
    chance = old["key"].duplicated(keep=False).mean()
    is_most = (
        months["repeats"] >= (limits.max_repeated + (1 - limits.max_repeated) * chance) * months["could"]
    )
    is_whole_month = months["repeats"] >= 0.45 * months["events"]
    is_rare = chance < _RARELY_ALIKE
    is_enough = (is_rare & (months["repeats"] >= 3)) | (
        is_whole_month & (months["repeats"] >= (2 if is_rare else 10))
    )
    is_enough &= is_rare | months.index.get_level_values(1)
    doubled = months.index[is_most & is_enough].get_level_values(0).unique()
    repeats = after[is_repeat & after["month"].isin(doubled)]
    firsts = after[after["key"].isin(repeats["key"])].drop_duplicates("key").set_index("key")
    twins = firsts.loc[repeats["key"][:10]]
    findings = [f"the same as {row.file} row {row.row}" for row in twins.itertuples()]
    shown = ["file", "row", "key"]
    table = pd.concat([repeats[shown], firsts.reset_index()[shown]], ignore_index=True)
    return Check(
        "no_month_twice",
        "No month comes a second time under new ids",
        "stop",
        table.assign(key=table["key"].astype("str"), finding=pd.Series(findings, dtype="str")),
        [expect("column_values_to_be_unique", column="key")],
        f"{counted(len(repeats), 'event')} of {listed(map(month_name, doubled))} would be counted twice: "
        "each has the date, amount and cell of another, but not its id. Send them under their first ids, or "
        "leave them out. If they are separate losses, override this run or raise gates.max_repeated.",
    )
