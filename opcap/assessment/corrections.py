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
    #: If set, the figures were right, and agree to this relative precision and not to the last bit.
    precision: float | None = None

    def covers(self, document: Document, figure: str) -> bool:
        is_old = document["details"].get("format", 1) <= self.format
        return is_old and figure.startswith(self.figures) and self.applies(document)


CORRECTIONS: list[Correction] = []
