"""Amounts that came in another unit than the history's: cents, say, or thousands."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.assessment.gates.arrival import LABELS, Arrival, month_name
from opcap.assessment.gates.checks import Check
from opcap.assessment.gates.rules import between, expect
from opcap.config.limits import GateLimits
from opcap.core.formatting import exact, stated
from opcap.core.wording import counted, listed

#: One or two events may be anything. It takes this many to show a unit.
_FEWEST = 3
#: A cell, or a currency, has a usual amount once the history holds this many of its events.
_ENOUGH_HISTORY = 20
#: New amounts are in another unit only if they are this many standard errors from the usual ones.
_BEYOND_CHANCE = 4
#: From this many new events, chance cannot move their median by an order of magnitude.
_MANY = 50
#: Revisions within this factor of one another were made by one slip, whatever rounding it brought.
_ALIKE = 1.25
_UNITS = {1e-6: "millions", 1e-3: "thousands", 1e-2: "hundreds", 1e2: "cents", 1e3: "", 1e6: ""}


@dataclass(frozen=True)
class _Slip:
    """Events whose amounts are all `factor` times what they should be."""

    rows: pd.Index
    factor: float
    #: What shows it, as the start of a sentence.
    evidence: str


def checks(arrival: Arrival, limits: GateLimits) -> list[Check]:
    limit, events = limits.max_unit_factor, arrival.arrived
    new = _beside_the_usual(arrival)
    slips = [*_revised_alike(events, limit), *_unlike_the_usual(new, limit)]
    slip = max(slips, key=lambda each: len(each.rows), default=None)
    table = events[["file", "row"]].assign(factor=1.0, times_usual=np.exp(new["excess"]))
    rules = between("factor", 1 / limit, limit)
    if len(new) >= _MANY:
        median = {"quantiles": [0.5], "value_ranges": [[1 / limit, limit]]}
        rules.append(
            expect("column_quantile_values_to_be_between", column="times_usual", quantile_ranges=median)
        )
    if slip:
        table.loc[slip.rows, "factor"] = slip.factor
        table["finding"] = "amount " + events.loc[slip.rows[:10], "amount"].map(exact)
    found = (
        _described(slip, events) if slip else f"The new losses are over {limit:g} times off their usual size."
    )
    return [
        Check(
            "same_unit",
            "The amounts are in the history's unit",
            "stop",
            table,
            rules,
            f"{found} Correct the extract, or give amount_unit if all of it is in another unit. If the "
            "losses really changed that much, override this run or raise gates.max_unit_factor.",
        ),
        _single_revisions(events, slip, limit),
    ]


def _revised_alike(events: pd.DataFrame, limit: float) -> Iterator[_Slip]:
    """Known events that all came back multiplied by one large factor."""
    logs = np.log(events["amount"] / events["before"]).dropna()
    for far in (logs[logs >= math.log(limit) - 1e-9], logs[logs <= 1e-9 - math.log(limit)]):
        alike = far[(far - far.median()).abs() <= math.log(_ALIKE)]
        if len(alike) >= _FEWEST and len(alike) >= len(far) / 2:
            factor = math.exp(far.median())
            evidence = (
                f"{counted(len(far), 'event')} of the history came back at {stated(factor)} times the amount"
            )
            yield _Slip(far.index, factor * (1 + math.copysign(1e-6, far.median())), evidence)


def _beside_the_usual(arrival: Arrival) -> pd.DataFrame:
    """The new events, each with the logarithm of its amount over the usual, and the variance of that.

    The usual amount is that of the event's cell, so that a month of many small frauds is no slip. Without
    ids, a snapshot's changed months are taken whole, since a few revised events are not typical of them.
    """
    old, new = arrival.history, arrival.arrived
    is_changed = ~new["key"].isin(old["key"])
    if arrival.is_increment or arrival.is_mentioned.any():
        new = new[is_changed & new["before"].isna()]
    else:
        new = new[new["month"].isin(new.loc[is_changed, "month"])]
    new = new.assign(excess=np.nan, variance=np.nan)
    for labels in (LABELS, LABELS[:1]):
        logs = np.log(old["amount"]).groupby([old[name] for name in labels], observed=True)
        usual = logs.agg(["mean", "var", "size"]).query(f"size >= {_ENOUGH_HISTORY}").reset_index()
        texts = dict.fromkeys(labels, "str")
        own = new[labels].astype(texts).merge(usual.astype(texts), how="left", on=labels).set_index(new.index)
        new["excess"] = new["excess"].fillna(np.log(new["amount"]) - own["mean"])
        new["variance"] = new["variance"].fillna(own["var"])
    return new.dropna(subset="excess")


def _unlike_the_usual(new: pd.DataFrame, limit: float) -> Iterator[_Slip]:
    """The new events of a month, a file, a line or a currency, or all, if they are far off together."""
    for name in ("month", "file", "business_line", "currency", None):
        groups = new.groupby(new[name] if name else np.zeros(len(new)), observed=True)
        found = groups["excess"].agg(["size", "sum", "median"]).assign(variance=groups["variance"].sum())
        is_far = (found["size"] >= _FEWEST) & (found["median"].abs() >= math.log(limit))
        is_far &= np.sign(found["median"]) * found["sum"] >= _BEYOND_CHANCE * np.sqrt(found["variance"])
        for side in (found["median"] > 0, found["median"] < 0):
            if len(labels := found.index[is_far & side]):
                rows = new[new[name].isin(labels)] if name else new
                shift = max(rows["excess"].mean(), rows["excess"].median(), key=abs)
                named = [
                    month_name(each) if name == "month" else each for each in labels if name and each != ""
                ]
                which = f" of {listed(named, 3)}" if named else ""
                evidence = (
                    f"The {len(rows):,} new losses{which} are about "
                    f"{stated(float(f'{math.exp(rows.excess.mean()):.2g}'))} times their usual size"
                )
                yield _Slip(rows.index, math.exp(shift), evidence)


def _described(slip: _Slip, events: pd.DataFrame) -> str:
    nearest = min(_UNITS, key=lambda unit: abs(math.log(slip.factor / unit)))
    hint = ""
    if abs(math.log(slip.factor / nearest)) < math.log(5):
        direction = "large" if nearest > 1 else "small"
        unit = f", as if they were in {_UNITS[nearest]}" if _UNITS[nearest] else ""
        hint = f": they look too {direction} by a factor of {max(nearest, 1 / nearest):,.0f}{unit}"
    spans = events.loc[slip.rows].groupby("file", observed=True)["row"].agg(["min", "max"])
    rows = listed((f"rows {first} to {last} of {file}" for file, first, last in spans.itertuples()), 3)
    return f"{slip.evidence}{hint}. They lie in {rows}."


def _single_revisions(events: pd.DataFrame, slip: _Slip | None, limit: float) -> Check:
    """One of the largest events that grew or shrank a hundredfold may be a slip too, or may be real."""
    size = events[["amount", "before"]].max(axis=1)
    large = events[events["before"].notna() & size.isin(size.nlargest(10))]
    large = large.drop(slip.rows, errors="ignore") if slip else large
    findings = [
        f"{row.event_id}, from {exact(row.before)} to {exact(row.amount)}" for row in large.itertuples()
    ]
    return Check(
        "suspect_revision",
        "No large event was revised by orders of magnitude",
        "major",
        large[["file", "row"]].assign(factor=large["amount"] / large["before"], finding=findings),
        between("factor", 1.001 / limit**2, limit**2 / 1.001),
        f"{{count}} of the largest events came back with {stated(limit**2)} times the amount or more, or as "
        "many times less. Check for zeros too many or too few.",
    )
