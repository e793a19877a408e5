"""The models gate: is there a model, and what did it take to get one?"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from opcap.assessment.gates.checks import Check, Gate, none_noted
from opcap.assessment.gates.rules import between, expect
from opcap.assessment.gates.tables import model_rows
from opcap.core.errors import FitError
from opcap.core.sample import Cell
from opcap.core.wording import counted, listed
from opcap.fitting.model_fit import THIN_BELOW
from opcap.fitting.results import ModelFit


def gate(fit: ModelFit | FitError, cells: Mapping[Cell, ModelFit]) -> Gate:
    """`fit` is the bank's model, or the reason why it has none."""
    exists = Check(
        "has_model",
        "A model could be fitted",
        "fatal",
        pd.DataFrame({"severity": [None if isinstance(fit, FitError) else fit.severity.name]}),
        [expect("column_values_to_not_be_null", column="severity")],
        f"No model could be fitted. {fit if isinstance(fit, FitError) else ''} `opcap fit` shows the "
        "candidates; remove the severity and frequency pins to let the tests choose.",
    )
    if isinstance(fit, FitError):
        return Gate("models", [exists])
    parameters = [value for each in (fit, *cells.values()) for value in _parameters(each.model.to_dict())]
    fallen = [
        f"{' / '.join(cell)} ({note.text})"
        for cell, each in cells.items()
        for note in each.notes
        if note.code in ("cell_fallback", "too_few_to_fit", "pinned_severity_rejected")
        and note.level != "info"
    ]
    sizes = pd.DataFrame({"events": [each.events for each in cells.values()]}, dtype=int)
    thin = int((sizes["events"] < THIN_BELOW).sum())
    checks = [
        exists,
        Check(
            "parameters_finite",
            "Every parameter is finite",
            "fatal",
            pd.DataFrame({"parameter": parameters}, dtype=float),
            between("parameter"),
            "{count} of the fitted parameters are not finite numbers. Look for absurd amounts in the "
            "extract, or pin another family with severity.family.",
        ),
        none_noted(
            "no_fallback",
            "The bank has a fitted severity and frequency that pass their tests",
            fit.notes,
            *("severity_fallback", "empirical_severity", "frequency_fallback"),
            *("pinned_severity_rejected", "pinned_frequency_rejected"),
        ),
        Check(
            "no_cell_fallback",
            "No cell's fit failed",
            "warning",
            pd.DataFrame({"cell": fallen}),
            [expect("table_row_count_to_be_between", max_value=0)],
            f"The fit did not go as set in {counted(len(fallen), 'cell')}: {listed(fallen, 3)}",
        ),
        none_noted("mean_finite", "The mean loss is finite", fit.notes, "infinite_mean"),
        Check(
            "no_thin_cell",
            "No cell is thin",
            "info",
            sizes,
            between("events", THIN_BELOW),
            f"Thin cells: {thin:,} of {len(cells):,} {'has' if thin == 1 else 'have'} under {THIN_BELOW:,} "
            "losses, so a few losses can move the figures there a long way.",
        ),
        none_noted(
            "counts_steady",
            "Yearly counts vary no more than the model allows",
            fit.notes,
            "yearly_counts_vary",
        ),
    ]
    return Gate("models", checks, partial(model_rows, fit, cells))


def _parameters(stated: Any) -> Iterator[float]:
    if isinstance(stated, dict | list | tuple):
        for item in stated.values() if isinstance(stated, dict) else stated:
            yield from _parameters(item)
    elif not isinstance(stated, str):
        yield stated
