"""A scorecard's scale, shared by the control scores of the model and the regulatory scorecard."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class ScoreScale:
    """Scores run from `worst` to `best`, which may be either way round. Halfway between them is neutral."""

    worst: float
    best: float

    @property
    def neutral(self) -> float:
        return (self.worst + self.best) / 2

    def mean(self, scores: Iterable[tuple[float, float]]) -> float:
        """The weighted mean of pairs of score and weight; neutral if none has any weight."""
        pairs = list(scores)
        total = sum(weight for _, weight in pairs)
        excess = sum(weight * (score - self.neutral) for score, weight in pairs)
        return self.neutral + (excess / total if total else 0)

    def factor(self, score: float, largest_change: float) -> float:
        """Linear in the score: 1 + `largest_change` at the worst, and 1 − `largest_change` at the best."""
        return 1 + (score - self.neutral) / (self.worst - self.neutral) * largest_change
