"""The models gate: is there a model, and what did it take to get one?"""

from collections.abc import Iterator, Mapping
from typing import Any

from expectations.gate import Check, none_noted
from opcap.core.sample import Cell
from opcap.core.wording import counted, listed
from opcap.fitting.results import ModelFit


def checks(fit: ModelFit | str, cells: Mapping[Cell, ModelFit]) -> list[Check]:
    """`fit` is the reason, where no model could be fitted."""
    exists = Check(
        "has_model",
        "A model could be fitted",
        "stop",
        not isinstance(fit, str),
        f"No model could be fitted. {fit if isinstance(fit, str) else ''} `opcap fit` shows the candidates; "
        "remove the severity and frequency pins to let the tests choose.",
        at_least=1,
    )
    if isinstance(fit, str):
        return [exists]

    thin = [cell for cell, each in cells.items() if each.is_thin]
    fallen = [
        f"{' / '.join(cell)} ({note.text})"
        for cell, each in cells.items()
        for note in each.notes
        if note.code in ("cell_fallback", "too_few_to_fit", "pinned_severity_rejected")
        and note.level != "info"
    ]
    return [
        exists,
        Check(
            "parameters_finite",
            "Every parameter is finite",
            "stop",
            [value for each in (fit, *cells.values()) for value in _parameters(each.model.to_dict())],
            "{count} of the fitted parameters are not finite numbers. Look for absurd amounts in the "
            "extract, or pin another family with severity.family.",
        ),
        none_noted(
            "no_fallback",
            "The entity has a fitted severity and frequency that pass their tests",
            fit.notes,
            *("severity_fallback", "empirical_severity", "frequency_fallback"),
            *("pinned_severity_rejected", "pinned_frequency_rejected"),
        ),
        Check(
            "no_cell_fallback",
            "No cell's fit failed",
            "warning",
            len(fallen),
            f"The fit did not go as set in {counted(len(fallen), 'cell')}: {listed(fallen, 3)}",
            at_most=0,
        ),
        none_noted("mean_finite", "The mean loss is finite", fit.notes, "infinite_mean"),
        Check(
            "no_thin_cell",
            "No cell is thin",
            "warning",
            len(thin),
            f"Thin cells: {len(thin):,} of {len(cells):,} {'has' if len(thin) == 1 else 'have'} under 1,000 "
            "losses, so a few losses can move the figures there a long way.",
            at_most=0,
        ),
        none_noted(
            "counts_steady",
            "Yearly counts vary no more than the model allows",
            fit.notes,
            "yearly_counts_vary",
        ),
    ]


def _parameters(stated: Any) -> Iterator[float]:
    if isinstance(stated, dict | list | tuple):
        for item in stated.values() if isinstance(stated, dict) else stated:
            yield from _parameters(item)
    elif not isinstance(stated, str):
        yield stated
