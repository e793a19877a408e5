"""Scores of the business environment and its controls, as bounded multipliers by cell."""

from dataclasses import dataclass
from pathlib import Path

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.scope import Scope
from opcap.core.scores import ScoreScale
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.forward.settings import ForwardSettings
from opcap.forward.sheets import read_entries
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile


@dataclass(frozen=True)
class Score:
    scope: Scope
    score: float
    weight: float


@dataclass(frozen=True)
class Multipliers:
    """A cell's mean score, and what it multiplies the number and the size of its losses by."""

    business_line: str | None
    event_type: str | None
    score: float
    frequency: float
    severity: float
    legal_entity: str | None = None


@dataclass(frozen=True)
class Controls(Recorded):
    source: SourceFile
    scores: tuple[Score, ...]
    notes: tuple[Note, ...] = ()

    def multipliers(self, scope: Scope, settings: ForwardSettings) -> Multipliers:
        """By the weighted mean of the scores that cover the scope. Without any, nothing changes."""
        scale = ScoreScale(settings.worst_score, settings.best_score)
        score = scale.mean((each.score, each.weight) for each in self.scores if each.scope.covers(scope))
        return Multipliers(
            scope.business_line,
            scope.event_type,
            score,
            scale.factor(score, settings.largest_frequency_change),
            scale.factor(score, settings.largest_severity_change),
            scope.legal_entity,
        )

    def factors(self, scope: Scope, settings: ForwardSettings) -> tuple[float, float]:
        found = self.multipliers(scope, settings)
        return found.frequency, found.severity


def read_controls(
    path: Path, settings: ExtractSettings, scale: ForwardSettings, extract: Extract
) -> Controls:
    table = read_entries(path, ("score",), ("weight",), settings, extract)
    lowest, highest = sorted((scale.worst_score, scale.best_score))
    scores = []
    for row, scope in table.rows:
        score, weight = row.number("score"), row.numbers.get("weight", 1.0)
        if not lowest <= score <= highest:
            raise InputError(
                f"{row.place}: the score is {score:g}, and must be from {lowest:g} to {highest:g}. If the "
                "scale is another, set forward.worst_score and forward.best_score."
            )
        if weight < 0:
            raise InputError(f"{row.place}: the weight is {weight:g}, and must be zero or more. Correct it.")
        scores.append(Score(scope, score, weight))
    return Controls(table.source, tuple(scores), table.notes)
