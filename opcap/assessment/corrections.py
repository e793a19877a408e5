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

    def covers(self, document: Document, figure: str) -> bool:
        is_old = document["details"].get("format", 1) <= self.format
        return is_old and figure.startswith(self.figures) and self.applies(document)


def _has_searched_tail(document: Document) -> bool:
    return document["details"]["settings"]["severity"]["tail_estimator"] in (
        "pickands",
        "med",
        "mdpd",
        "mple",
        "mgf",
    )


_OTHER_SOLVER = (
    "The release that made this run solved for the generalized Pareto estimators by other arithmetic."
)

CORRECTIONS = [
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
