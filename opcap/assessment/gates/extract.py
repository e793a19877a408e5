"""The extract gate: could the files be read, and can they follow the accepted history?"""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

from opcap.assessment.gates import succession
from opcap.assessment.gates.checks import Check, Gate, figure_check
from opcap.assessment.gates.rules import between, expect
from opcap.assessment.gates.tables import extract_rows
from opcap.config.settings import Settings
from opcap.core.formatting import exact
from opcap.core.wording import counted, listed
from opcap.extracts.extract import UNREADABLE, Extract
from opcap.extracts.taxonomy import basel_names

#: Keeps a share that is exactly at its limit from failing by rounding.
_SLACK = 1e-12


def gate(extract: Extract, settings: Settings, history: Extract | None = None) -> Gate:
    """With `history`, the extract is also judged as the one that is to follow it."""
    quality = extract.quality
    needed = ("date", "amount")
    columns = Check(
        "has_columns",
        "There is a date column and an amount column",
        "fatal",
        pd.DataFrame(columns=["file", *(name for name in needed if name not in quality.missing_fields)]),
        [
            expect("column_to_exist", column=name)
            for name in dict.fromkeys([*needed, *quality.missing_fields])
        ],
        quality.missing_fields_remedy,
    )
    if quality.missing_fields:
        return Gate("extract", [columns])
    checks = [columns, *_reading_checks(extract, settings), *_content_checks(extract, settings)]
    if history:
        checks += succession.checks(history, extract, settings)
    return Gate("extract", checks, partial(extract_rows, extract))


def _reading_checks(extract: Extract, settings: Settings) -> list[Check]:
    quality, limits = extract.quality, settings.gates
    rows = _every_row(extract)
    latest = rows[rows["file"].isin(_latest_files(extract))]
    unreadable = [str(reason) for reason in UNREADABLE]
    return [
        Check(
            "rows_readable",
            f"At most {100 * limits.max_unreadable_rows:g}% of the rows are unreadable",
            "stop",
            latest,
            [
                expect(
                    "column_values_to_not_be_in_set",
                    column="reason",
                    value_set=unreadable,
                    mostly=max(1 - limits.max_unreadable_rows - _SLACK, 0),
                )
            ],
            f"{{count}} of {counted(len(latest), 'row')} ({quality.unreadable_row_share:.1%}) cannot be "
            "read. Correct them, name the right columns with --column, or raise gates.max_unreadable_rows.",
        ),
        figure_check(
            "money_readable",
            f"At most {100 * limits.max_unreadable_money:g}% of the money is in unreadable rows",
            "stop",
            quality.unreadable_money_share,
            f"{quality.unreadable_money_share:.1%} of the money is in rows that cannot be read. For example: "
            f"{listed(quality.unreadable_examples, 3)}. Correct them, or raise gates.max_unreadable_money.",
            at_most=limits.max_unreadable_money,
        ),
        Check(
            "amounts_finite",
            "Every amount is a finite number",
            "fatal",
            extract.postings[["file", "row", "amount"]],
            between("amount"),
            "{count} of the amounts are not finite numbers. Correct them in the extract.",
        ),
        Check(
            "no_rows_set_aside",
            "No row is set aside",
            "warning",
            rows.assign(finding=rows["reason"]),
            [expect("column_values_to_be_in_set", column="reason", value_set=[""])],
            f"Set aside: {len(extract.set_aside):,} of {counted(quality.rows, 'row')} "
            f"({listed(_by_reason(extract, settings.currency))}).",
        ),
    ]


def _by_reason(extract: Extract, reporting: str | None) -> list[str]:
    """The rows set aside for each reason and their gross losses, as in "near miss: 3 with EUR 12,000"."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for one in extract.set_aside_money:
        sums[one.reason][one.currency or reporting or ""] += one.amount
    counts = extract.set_aside["reason"].value_counts()
    return [
        f"{reason}: {counts[reason]:,}"
        + (" with " if sums[reason] else "")
        + " and ".join(f"{code} {exact(total)}".strip() for code, total in sums[reason].items())
        for reason in sorted(counts.index, key=lambda reason: -sum(map(abs, sums[reason].values())))
    ]


def _content_checks(extract: Extract, settings: Settings) -> list[Check]:
    quality, postings = extract.quality, extract.postings
    own_labels = [*quality.non_basel_business_lines, *quality.non_basel_event_types]
    checks = [
        figure_check(
            "dates_in_order",
            "Each loss occurred, was detected and was booked in that order",
            "warning",
            quality.dates_out_of_order,
            f"In {counted(quality.dates_out_of_order, 'row')} the dates of occurrence, detection and "
            "accounting are out of order. Check that the date columns are the right ones.",
            at_most=0,
        ),
        Check(
            "basel_labels",
            "Business lines and event types are Basel's",
            "warning",
            postings[["file", "row", "business_line", "event_type"]],
            [
                expect("column_values_to_be_in_set", column=kind, value_set=list(basel_names(kind)))
                for kind in ("business_line", "event_type")
            ],
            f"Some labels are not Basel's and are used as they are: {listed(own_labels)}. "
            "The settings business_lines and event_types map them.",
        ),
    ]
    if settings.as_of:
        checks.append(
            Check(
                "dates_before_as_of",
                "No row is dated after the as-of date",
                "warning",
                postings[["file", "row", "date"]].assign(as_of=pd.Timestamp(settings.as_of)),
                [
                    expect(
                        "column_pair_values_a_to_be_greater_than_b",
                        column_A="as_of",
                        column_B="date",
                        or_equal=True,
                    )
                ],
                f"{{count}} of the rows are dated after the as-of date, {settings.as_of}. They are left out.",
            )
        )
    return checks


def _every_row(extract: Extract) -> pd.DataFrame:
    """The rows set aside, each with its reason, and then those that were read, with an empty one."""
    aside, read = extract.set_aside, extract.postings
    blank = pd.Categorical.from_codes(np.zeros(len(read), np.int8), pd.Index([""], dtype="str"))

    def above(of_aside: pd.Series, of_read: pd.Categorical) -> pd.Categorical:
        return pd.api.types.union_categoricals([of_aside.astype("str").astype("category"), of_read])

    return pd.DataFrame(
        {
            "file": above(aside["file"], read["file"].array),
            "row": np.concatenate([aside["row"], read["row"]]),
            "reason": above(aside["reason"], blank),
            "finding": above(aside["reason"] + (": " + aside["detail"]).fillna(""), blank),
        }
    )


def _latest_files(extract: Extract) -> list[str]:
    """In a history made of increments, the earlier files were judged when they came."""
    is_merged = any(note.code == "increment_merged" for note in extract.notes)
    last = extract.sources[-1].sha256
    return [source.name for source in extract.sources if not is_merged or source.sha256 == last]
