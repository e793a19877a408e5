"""Checks of a new extract against the accepted history."""

import pandas as pd

from opcap.assessment.gates.checks import Check, figure_check
from opcap.assessment.gates.rules import expect
from opcap.assessment.history import Succession
from opcap.config.settings import Settings
from opcap.core.wording import counted, listed
from opcap.extracts.extract import Extract


def checks(history: Extract, arrived: Extract, settings: Settings) -> list[Check]:
    succession = Succession.of(history, arrived)
    if settings.extracts == "snapshots":
        return [
            Check(
                "snapshot_whole",
                "The snapshot is not far shorter than the last",
                "stop",
                arrived.postings[["file", "row"]],
                [
                    expect(
                        "table_row_count_to_be_between",
                        min_value=-int(-settings.gates.min_snapshot * succession.history_rows // 1),
                    )
                ],
                f"This extract has {counted(succession.rows, 'loss row')}, but the accepted history has "
                f"{succession.history_rows:,}, and each extract replaces the history. If it holds only new "
                "and corrected "
                'events, set extracts = "increments" in opcap.toml. If it really is the whole history, lower '
                "gates.min_snapshot.",
            ),
            figure_check(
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
            pd.DataFrame({"month": succession.empty_months}),
            [expect("table_row_count_to_be_between", max_value=0)],
            f"With this increment the history has no loss in {listed(succession.empty_months)}, where about "
            f"{succession.losses_expected_in_gap:,.1f} were to be expected. If an extract is missing, drop "
            "that one first and then this one "
            f"again.{' If there really were none, set gates.allow_gaps = true.' if is_fatal else ''}",
        )
    ]
