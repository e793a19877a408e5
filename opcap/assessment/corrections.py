"""Figures that an earlier release got wrong or worked out otherwise, for a replay to name."""

from collections.abc import Callable
from dataclasses import dataclass

from opcap.assessment.document_types import Document


@dataclass(frozen=True)
class Correction:
    """Why some figures of a run from an earlier release do not come out again."""

    #: The last format whose runs it concerns.
    format: int
    #: The starts of the names of the figures, such as "regulatory.basel3".
    figures: tuple[str, ...]
    text: str
    #: Whether it concerns this archived run.
    applies: Callable[[Document], bool] = lambda _: True
    #: If set, the figures were right, and agree to this share of their size and not to the last bit. The size
    #: of a point on a curve is that of the curve's largest, since a band may pass through zero.
    precision: float | None = None
    #: If set, it concerns only a run whose replay leaves a note with this code.
    note: str | None = None

    def covers(self, document: Document, again: Document, figure: str) -> bool:
        is_old = document["details"].get("format", 1) <= self.format
        has_acted = self.note in (None, *(note["code"] for note in again["details"].get("notes", ())))
        return is_old and has_acted and figure.startswith(self.figures) and self.applies(document)


def _has_searched_tail(document: Document) -> bool:
    return document["details"]["settings"]["severity"]["tail_estimator"] in (
        "pickands",
        "med",
        "mdpd",
        "mple",
        "mgf",
    )


def _has_other_figure(document: Document) -> bool:
    settings = document["details"]["settings"]
    return settings["capital"]["figure"] != "top-down" or settings["engine"] == "single-loss"


_OTHER_SUMS = (
    "The release that made this run added some figures in another order. They agree to twelve digits."
)
_OTHER_SOLVER = (
    "The release that made this run solved for the generalized Pareto estimators by other arithmetic."
)

CORRECTIONS = [
    Correction(
        2,
        ("",),
        "The release that made this run gave every cell the whole bank's severity when it applied scenarios, "
        "control scores and insurance, and ignored their legal entity. They now act on each part's own "
        "losses.",
        lambda run: bool(run["details"].get("forward")),
    ),
    Correction(
        2,
        ("uncertainty.",),
        "The release that made this run gave the interval, the sensitivities and the backtest of the one "
        "model of all losses. They now describe the figure of record.",
        _has_other_figure,
    ),
    Correction(
        2,
        ("legal_entities.",),
        "The release that made this run shared a cell's capital among its legal entities by their past "
        "losses. Unless it is shared top-down, it now goes by their contributions.",
        lambda run: (run["details"]["allocation"] or {}).get("method") != "top-down",
    ),
    Correction(2, ("legal_entities.",), _OTHER_SUMS, precision=1e-12),
    Correction(
        2,
        ("regulatory.",),
        _OTHER_SUMS,
        lambda run: bool(run["details"]["settings"]["regulatory"]["scorecard"]),
        1e-12,
    ),
    Correction(
        2,
        ("",),
        "The release that made this run converted every posting at the exchange rate of its event's first "
        "date. Each is now converted at the rate of its own date.",
        note="postings_at_own_rates",
    ),
    Correction(
        2,
        ("",),
        "The release that made this run left events that began before the window out of the model. What was "
        "booked on them inside the window now counts, if it reaches the collection threshold.",
        note="earlier_events_counted",
    ),
    Correction(
        2,
        ("movement.", "warehouse.figures", "warehouse_rows.figures"),
        "The run that this one is compared with has corrected losses, so the movement between them differs.",
        note="previous_run_corrected",
    ),
    Correction(1, ("tail.",), f"{_OTHER_SOLVER} The tail study agrees to five digits.", precision=1e-5),
    Correction(
        1, ("",), f"{_OTHER_SOLVER} Its model uses one, and agrees to five digits.", _has_searched_tail, 1e-5
    ),
    Correction(
        1,
        ("",),
        "The release that made this run rounded some sums otherwise. They agree to eight digits.",
        precision=1e-8,
    ),
]
