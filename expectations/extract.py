"""The extract gate: could the files be read, and can they follow the accepted history?"""

import numpy as np

from expectations.gate import LARGEST, Check
from opcap.assessment.history import Succession
from opcap.config.settings import Settings
from opcap.core.wording import counted, listed
from opcap.extracts.extract import Extract


def checks(extract: Extract, settings: Settings, succession: Succession | None = None) -> list[Check]:
    quality, limits = extract.quality, settings.gates
    columns = Check(
        "has_columns",
        "There is a date column and an amount column",
        "stop",
        len(quality.missing_fields),
        quality.missing_fields_remedy,
        at_most=0,
    )
    if quality.missing_fields:
        return [columns]

    examples = f"For example: {listed(quality.unreadable_examples, 3)}."
    reasons = extract.set_aside["reason"].value_counts()
    own_labels = [*quality.non_basel_business_lines, *quality.non_basel_event_types]
    return [
        columns,
        Check(
            "rows_readable",
            f"At most {100 * limits.max_unreadable_rows:g}% of the rows are unreadable",
            "stop",
            quality.unreadable_row_share,
            f"{quality.unreadable_rows:,} of {counted(quality.rows, 'row')} "
            f"({quality.unreadable_row_share:.1%}) cannot be read. {examples} Correct them, name the right "
            "columns with --column, or raise gates.max_unreadable_rows.",
            at_most=limits.max_unreadable_rows,
        ),
        Check(
            "money_readable",
            f"At most {100 * limits.max_unreadable_money:g}% of the money is in unreadable rows",
            "stop",
            quality.unreadable_money_share,
            f"{quality.unreadable_money_share:.1%} of the money is in rows that cannot be read. {examples} "
            "Correct them, or raise gates.max_unreadable_money.",
            at_most=limits.max_unreadable_money,
        ),
        Check(
            "amounts_finite",
            "Every amount is a finite number",
            "stop",
            extract.postings["amount"],
            "{count} of the amounts are not finite numbers. Correct them in the extract.",
        ),
        Check(
            "no_rows_set_aside",
            "No row is set aside",
            "warning",
            len(extract.set_aside),
            f"Set aside: {len(extract.set_aside):,} of {counted(quality.rows, 'row')} "
            f"({listed(f'{reason}: {rows:,}' for reason, rows in reasons.items())}).",
            at_most=0,
        ),
        Check(
            "dates_in_order",
            "Each loss occurred, was detected and was booked in that order",
            "warning",
            quality.dates_out_of_order,
            f"In {counted(quality.dates_out_of_order, 'row')} the dates of occurrence, detection and "
            "accounting are out of order. Check that the date columns are the right ones.",
            at_most=0,
        ),
        Check(
            "dates_before_as_of",
            "No row is dated after the as-of date",
            "warning",
            extract.postings["date"].to_numpy().astype("datetime64[D]").astype(np.int64),
            f"{{count}} of the rows are dated after the as-of date, {settings.as_of}. Events that start "
            "after it are left out.",
            at_most=int(np.datetime64(settings.as_of).astype(int)) if settings.as_of else LARGEST,
        ),
        Check(
            "basel_labels",
            "Business lines and event types are Basel's",
            "warning",
            len(own_labels),
            f"Some labels are not Basel's and are used as they are: {listed(own_labels)}. "
            "The settings business_lines and event_types map them.",
            at_most=0,
        ),
        *(_succession_checks(succession, settings) if succession else []),
    ]


def _succession_checks(succession: Succession, settings: Settings) -> list[Check]:
    if settings.extracts == "snapshots":
        return [
            Check(
                "snapshot_whole",
                "The snapshot is not far shorter than the last",
                "stop",
                succession.rows / succession.history_rows,
                f"This extract has {counted(succession.rows, 'loss row')}, but the accepted history has "
                f"{succession.history_rows:,}, and each extract replaces the history. If it holds only new "
                "and corrected "
                'events, set extracts = "increments" in opcap.toml. If it really is the whole history, lower '
                "gates.min_snapshot.",
                at_least=settings.gates.min_snapshot,
            ),
            Check(
                "snapshot_newer",
                "The snapshot reaches as far as the last",
                "major",
                succession.months_ahead,
                f"This extract ends {counted(-succession.months_ahead, 'month')} before the history that it "
                "replaces. Check that it is the newest one.",
                at_least=0,
            ),
        ]
    is_fatal = succession.losses_expected_in_gap >= 5 and not settings.gates.allow_gaps
    return [
        Check(
            "increment_follows",
            "The increment leaves no month out",
            "stop" if is_fatal else "warning",
            len(succession.empty_months),
            f"With this increment the history has no loss in {listed(succession.empty_months)}, where about "
            f"{succession.losses_expected_in_gap:,.1f} were to be expected. If an extract is missing, drop "
            "that one first and then this one "
            f"again.{' If there really were none, set gates.allow_gaps = true.' if is_fatal else ''}",
            at_most=0,
        )
    ]
