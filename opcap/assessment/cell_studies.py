"""The studies that rest on the cells: their counts, their shares, and a portrait of each."""

from dataclasses import dataclass

import numpy as np

from opcap.assessment.study import Basis
from opcap.capital.dispersion import Dispersion, study_dispersion
from opcap.capital.shares import Shares, share_out
from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.reprs import short_repr
from opcap.core.sample import Cell, LossSample
from opcap.fitting.results import ModelFit
from opcap.tail.results import ladder

_PLOTTED_LOSSES = 50


@dataclass(frozen=True, eq=False)
class Portrait:
    """One cell's losses, in the prices of the as-of date, against its model."""

    business_line: str
    event_type: str
    total: float
    median: float
    largest: float
    #: Some losses, every one of the largest among them; the share of losses above each; and the amount that
    #: the model gives at that share.
    observed: Floats
    survival: Floats
    fitted: Floats
    #: The calendar years of the window, and the number of losses in each.
    years: tuple[int, ...]
    counts: tuple[int, ...]

    __repr__ = short_repr


@dataclass(frozen=True)
class Portraits:
    cells: tuple[Portrait, ...]
    notes: tuple[Note, ...] = ()

    __repr__ = short_repr


def dispersion(basis: Basis) -> Dispersion | None:
    fit, samples = basis.entity.fit, basis.samples.cells
    cells = {cell: (samples[cell], own.model) for cell, own in basis.cell_fits.items()}
    entity = basis.samples.by_date, fit.model
    return study_dispersion(entity, cells, fit.frequency.period, basis.settings.level, basis.mapper)


def shares(basis: Basis) -> Shares | None:
    budget = basis.settings.capital.mitigation_budget
    return share_out(basis.allocation, budget) if basis.allocation else None


def portraits(basis: Basis) -> Portraits | None:
    """A lone cell is the entity, which has its own sections."""
    samples = basis.samples.cells
    drawn = tuple(_portrait(cell, sample, basis.cell_fits[cell]) for cell, sample in samples.items())
    return Portraits(drawn) if len(drawn) > 1 else None


def _portrait(cell: Cell, sample: LossSample, fit: ModelFit) -> Portrait:
    weights = sample.severity_weights
    order = np.argsort(-sample.amounts, kind=None if weights is None else "stable")
    weights = weights[order] if weights is not None and weights.any() else np.ones(len(sample))
    ranks = ladder(1, len(sample), _PLOTTED_LOSSES) - 1
    survival = (np.cumsum(weights) - weights / 2)[ranks] / weights.sum()
    years = range(sample.start.year, sample.end.year + 1)
    new_years = np.array([str(year) for year in years[1:]], "datetime64[D]")
    since_start = np.searchsorted(new_years, sample.dates, side="right")
    return Portrait(
        *cell,
        total=float(sample.amounts[order].sum()),
        median=float(np.mean(sample.amounts[order[[len(sample) // 2, (len(sample) - 1) // 2]]])),
        largest=float(sample.amounts.max()),
        observed=sample.amounts[order[ranks]],
        survival=survival,
        fitted=fit.severity.chosen.isf(survival),
        years=tuple(years),
        counts=tuple(np.bincount(since_start, minlength=len(years)).tolist()),
    )
