"""Scaling each line's capital by the scores of a control questionnaire."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.scores import ScoreScale
from opcap.extracts.taxonomy import label_key
from opcap.regulatory.settings import RegulatorySettings
from opcap.tables.words import quoted


@dataclass(frozen=True)
class Answer:
    #: Blank for a score of the whole bank, which counts for every line.
    business_line: str
    score: float
    weight: float = 1.0


@dataclass(frozen=True)
class ScaledLine:
    business_line: str
    #: The weighted mean; None for a line that was not scored.
    score: float | None
    factor: float
    unscaled: float
    scaled: float


@dataclass(frozen=True)
class Scorecard:
    #: Which capital was scaled: "economic" or "standardised".
    basis: str
    unscaled: float
    scaled: float
    lines: tuple[ScaledLine, ...]


def apply_scorecard(
    answers: Sequence[Answer],
    capital: Mapping[str, float],
    basis: str,
    settings: RegulatorySettings,
    notes: list[Note],
) -> Scorecard:
    """The factor runs in a straight line from 1 + a at the worst score to 1 − a at the best."""
    lines, scale = [], ScoreScale(settings.worst_score, settings.best_score)
    for line, unscaled in capital.items():
        own = [answer for answer in answers if label_key(answer.business_line) in (label_key(line), "")]
        score, factor = None, 1.0
        if own:
            if not any(answer.weight for answer in own):
                raise InputError(
                    f'The scorecard\'s weights for "{line}" are all 0. Give at least one a weight.'
                )
            score = scale.mean((answer.score, answer.weight) for answer in own)
            factor = scale.factor(score, settings.largest_adjustment)
        # A line that only offsets the others holds no capital to scale.
        lines.append(ScaledLine(line, score, factor, unscaled, unscaled * (factor if unscaled > 0 else 1)))
    known = {"", *map(label_key, capital)}
    if unused := sorted({one.business_line for one in answers if label_key(one.business_line) not in known}):
        text = (
            f"The scorecard's {quoted(unused)} scaled nothing: the lines with capital are {quoted(capital)}."
        )
        notes.append(Note("scorecard_line_unknown", text))
    if unscored := [line.business_line for line in lines if line.score is None]:
        notes.append(
            Note("scorecard_line_unscored", f"The scorecard leaves {quoted(unscored)} unscaled.", "info")
        )
    return Scorecard(basis, sum(capital.values()), max(0.0, sum(line.scaled for line in lines)), tuple(lines))
