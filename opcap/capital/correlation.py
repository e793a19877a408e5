"""The correlation between cells, from their totals period by period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from opcap.capital.settings import CapitalSettings
from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.sample import Cell, LossSample, Period
from opcap.frequency.periods import coarser, period_totals

_LEAST_PERIODS = 6
#: A cell with losses in fewer periods says nothing of its own about its correlations.
_LEAST_ACTIVE_PERIODS = 5
_LEAST_SHRINKAGE = 0.01


@dataclass(frozen=True, eq=False)
class Correlation:
    source: Literal["estimated", "stated", "assumed", "frozen"]
    #: The mean over all pairs of cells.
    mean: float
    #: In the order of the allocation's cells, to four decimals.
    matrix: Floats
    period: Period | None = None
    periods: int | None = None
    #: The weight that the estimate gives to the common correlation.
    shrinkage: float | None = None


def cell_correlation(
    samples: Sequence[LossSample], settings: CapitalSettings
) -> tuple[Correlation, list[Note]]:
    """Correlations of normal scores, shrunk towards their mean (Schäfer and Strimmer): positive definite."""
    cells = len(samples)
    if settings.correlation is not None:
        return Correlation("stated", settings.correlation, _common(settings.correlation, cells)), []
    period = coarser(settings.correlation_period, samples[0].date_resolution)
    totals = np.array([period_totals(sample.always_collected(), period) for sample in samples])
    periods = totals.shape[1]
    varies = np.any(totals != totals[:, :1], axis=1)
    telling = np.flatnonzero(varies & (np.count_nonzero(totals, axis=1) >= _LEAST_ACTIVE_PERIODS))
    if periods < _LEAST_PERIODS or len(telling) < 2:
        text = (
            f"Totals per {period} are too few to estimate how the cells move together, so the copulas assume "
            "a correlation of 1 and give no diversification. State capital.correlation to use another."
        )
        notes = [Note("correlation_assumed", text, "warning" if settings.figure == "diversified" else "info")]
        return Correlation("assumed", 1.0, _common(1.0, cells)), notes if cells > 1 else []

    scores = np.array([_normal_scores(row) for row in totals[telling]])
    seen = np.einsum("it,jt->ij", scores, scores) / periods
    variances = (np.einsum("it,jt->ij", scores**2, scores**2) / periods - seen**2) / (periods - 1)
    is_pair = ~np.eye(len(telling), dtype=bool)
    common = float(np.clip(seen[is_pair].mean(), 0.0, 0.99))
    distance = float(np.sum((seen[is_pair] - common) ** 2))
    shrinkage = float(np.clip(variances[is_pair].sum() / max(distance, 1e-12), _LEAST_SHRINKAGE, 1.0))

    matrix, block = _common(common, cells), np.ix_(telling, telling)
    matrix[block] = shrinkage * matrix[block] + (1 - shrinkage) * seen
    # Filling in the silent cells and rounding can cost definiteness, which more shrinkage restores.
    while np.linalg.eigvalsh(np.round(matrix, 4))[0] < 1e-6:
        matrix = 0.9 * matrix + 0.1 * _common(common, cells)
        shrinkage = 0.9 * shrinkage + 0.1
    mean = float(matrix[~np.eye(cells, dtype=bool)].mean())
    return Correlation("estimated", mean, np.round(matrix, 4), period, periods, shrinkage), []


def with_cells(correlation: Correlation, known: Sequence[Cell], cells: Sequence[Cell]) -> Correlation:
    """The correlation of the `known` cells, for these cells. A new one gets the mean correlation."""
    places = [(at, known.index(cell)) for at, cell in enumerate(cells) if cell in known]
    matrix, (new, old) = _common(correlation.mean, len(cells)), np.array(places, int).reshape(-1, 2).T
    matrix[np.ix_(new, new)] = correlation.matrix[np.ix_(old, old)]
    while correlation.mean < 1 and np.linalg.eigvalsh(np.round(matrix, 4))[0] < 1e-9:
        matrix = 0.9 * matrix + 0.1 * _common(float(np.clip(correlation.mean, 0.0, 0.99)), len(cells))
    return replace(correlation, matrix=np.round(matrix, 4) if correlation.source == "estimated" else matrix)


def _common(correlation: float, cells: int) -> Floats:
    return np.where(np.eye(cells, dtype=bool), 1.0, correlation)


def _normal_scores(totals: Floats) -> Floats:
    """Standardised, with ties (the empty periods above all) sharing their mean rank."""
    ordered = np.sort(totals)
    ranks = (np.searchsorted(ordered, totals) + np.searchsorted(ordered, totals, side="right") + 1) / 2
    scores = special.ndtri(ranks / (len(totals) + 1))
    return (scores - scores.mean()) / scores.std()
