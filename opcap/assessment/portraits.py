"""Each cell, business line, event type and legal entity: its losses against its model, for the report."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from opcap.aggregate.model import Model
from opcap.aggregate.tabulation import tabulate
from opcap.assessment.study import StudyContext
from opcap.capital.entity import LossCurve
from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Cell, LossSample, Period
from opcap.core.scope import UNASSIGNED
from opcap.fitting.results import ModelFit
from opcap.frequency.selection import CountHistogram, FrequencySelection, select_frequency
from opcap.tail.results import log_spaced_ranks

_PLOTTED_LOSSES = 50
_LISTED_LOSSES = 5
_MOST_CLASSES = 20
#: The levels of a cell's plotted yearly loss, as normal scores.
_PLOTTED_SCORES = np.linspace(-2.5, 4.0, 27)
#: Some losses, and the model that was fitted to them.
Modelled = tuple[LossSample, ModelFit]


@dataclass(frozen=True)
class ListedLoss:
    """An event, or its part in one cell, and where the extract has it."""

    event_id: str | None
    date: dt.date
    file: str
    row: int
    #: In the prices of the as-of date.
    amount: float
    business_line: str
    event_type: str
    description: str | None


@dataclass(frozen=True, eq=False)
class Histograms(ShortRepr):
    """The amounts and the counts of some losses, as observed and as their fitted laws expect them."""

    #: The borders of the classes of amounts, of equal width on a log scale. Empty if all amounts are equal.
    edges: Floats
    observed_shares: Floats
    fitted_shares: Floats
    period: Period
    #: The family of counts that was chosen. `counts` is None if no complete period holds a loss.
    family: str
    counts: CountHistogram | None


@dataclass(frozen=True, eq=False)
class CellPortrait(ShortRepr):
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
    histograms: Histograms
    #: The cell's yearly loss on its own; None if that is too extreme to compute.
    yearly_loss: LossCurve | None
    largest_losses: tuple[ListedLoss, ...] = ()


@dataclass(frozen=True)
class GroupPortrait(ShortRepr):
    """A business line or an event type."""

    name: str
    histograms: Histograms
    largest_losses: tuple[ListedLoss, ...]


@dataclass(frozen=True)
class CellLosses:
    business_line: str
    event_type: str
    events: int
    total: float


@dataclass(frozen=True)
class LegalEntityPortrait(ShortRepr):
    name: str
    #: The cells in which it has losses, the costliest first.
    cells: tuple[CellLosses, ...]
    largest_losses: tuple[ListedLoss, ...]


@dataclass(frozen=True)
class Portraits(ShortRepr):
    """A list is empty where it would have one entry: that is the bank, which has its own sections."""

    cells: tuple[CellPortrait, ...]
    business_lines: tuple[GroupPortrait, ...]
    event_types: tuple[GroupPortrait, ...]
    #: Empty if the extract names no legal entity.
    legal_entities: tuple[LegalEntityPortrait, ...]
    notes: tuple[Note, ...] = ()


def portraits(context: StudyContext) -> Portraits | None:
    cells = {cell: (sample, context.cell_fits[cell]) for cell, sample in context.samples.cells.items()}
    parts = context.book.parts
    modelled = parts.loc[parts["is_modelled"], [*Cell._fields, "legal_entity", "amount", "event"]]
    entities = _legal_entities(parts, modelled)
    if len(cells) < 2:
        return Portraits((), (), (), entities) if entities else None
    by_cell = modelled.groupby(list(Cell._fields))["amount"]
    listed = _listed(parts.loc[by_cell.nlargest(_LISTED_LOSSES).index.get_level_values(-1)])
    largest = {
        cell: tuple(loss for loss in listed if (loss.business_line, loss.event_type) == cell)
        for cell in cells
    }
    drawn = zip(cells, context.mapper(_cell_portrait, cells.items()), strict=True)
    groups = partial(
        _group_portraits, cells, largest, context.entity.fit.frequency.period, context.settings.seed
    )
    return Portraits(
        tuple(replace(portrait, largest_losses=largest[cell]) for cell, portrait in drawn),
        groups("business_line"),
        groups("event_type"),
        entities,
    )


def _cell_portrait(item: tuple[Cell, Modelled]) -> CellPortrait:
    cell, (sample, fit) = item
    order = np.argsort(-sample.amounts, kind=None if sample.severity_weights is None else "stable")
    weights = _weights(sample)[order]
    ranks = log_spaced_ranks(1, len(sample), _PLOTTED_LOSSES) - 1
    survival = (np.cumsum(weights) - weights / 2)[ranks] / weights.sum()
    years = range(sample.start.year, sample.end.year + 1)
    new_years = np.array([str(year) for year in years[1:]], "datetime64[D]")
    since_start = np.searchsorted(new_years, sample.dates, side="right")
    total = float(sample.amounts[order].sum())
    return CellPortrait(
        *cell,
        total=total,
        median=float(np.mean(sample.amounts[order[[len(sample) // 2, (len(sample) - 1) // 2]]])),
        largest=float(sample.amounts.max()),
        observed=sample.amounts[order[ranks]],
        survival=survival,
        fitted=fit.severity.chosen.isf(survival),
        years=tuple(years),
        counts=tuple(np.bincount(since_start, minlength=len(years)).tolist()),
        histograms=_histograms([(sample, fit)], fit.frequency),
        yearly_loss=_yearly_loss(fit.model, total / sample.years),
    )


def _weights(sample: LossSample) -> Floats:
    weights = sample.severity_weights
    return weights if weights is not None and weights.any() else np.ones(len(sample))


def _yearly_loss(model: Model, observed_mean: float) -> LossCurve | None:
    try:
        table = tabulate(model, negligible=1e-2 * observed_mean, tolerance=1e-2)
    except ModelError:
        return None
    return LossCurve(tuple(special.ndtr(_PLOTTED_SCORES).tolist()), tuple(table.at(_PLOTTED_SCORES).tolist()))


def _histograms(cells: list[Modelled], frequency: FrequencySelection) -> Histograms:
    """Several cells' law of amounts is the mixture of their own, in proportion to their losses."""
    amounts = np.concatenate([sample.amounts for sample, _ in cells])
    weights = [_weights(sample) for sample, _ in cells]
    edges = observed = fitted = np.empty(0)
    if amounts.max() > amounts.min() * (1 + 1e-9):
        classes = int(np.clip(np.sqrt(len(amounts)), 4, _MOST_CLASSES))
        edges, total = np.geomspace(amounts.min(), amounts.max(), classes + 1), sum(map(np.sum, weights))
        observed = np.histogram(amounts, edges, weights=np.concatenate(weights))[0] / total
        # A class holds its lower border, as the histogram's do, and the last one both.
        borders = np.append(np.nextafter(edges[:-1], 0), edges[-1])
        laws = [fit.severity.chosen.probability(borders[:-1], borders[1:]) for _, fit in cells]
        fitted = np.average(laws, axis=0, weights=[own.sum() for own in weights])
    return Histograms(edges, observed, fitted, frequency.period, frequency.chosen.family, frequency.histogram)


def _group_portraits(
    cells: Mapping[Cell, Modelled],
    largest: Mapping[Cell, tuple[ListedLoss, ...]],
    period: Period,
    seed: int,
    by: str,
) -> tuple[GroupPortrait, ...]:
    """The law of a group's counts is chosen from those counts, as the bank's is."""
    names, found = sorted({getattr(cell, by) for cell in cells}), []
    for name in names if len(names) > 1 else ():
        own = [cell for cell in cells if getattr(cell, by) == name]
        counted = [cells[cell][0].always_collected() for cell in own]
        pooled = LossSample(
            np.concatenate([sample.dates for sample in counted]),
            np.concatenate([sample.amounts for sample in counted]),
            counted[0].start,
            counted[0].end,
            date_resolution=counted[0].date_resolution,
        )
        frequency = select_frequency(pooled, period=period, seed=seed)
        losses = sorted((loss for cell in own for loss in largest[cell]), key=lambda loss: -loss.amount)
        histograms = _histograms([cells[cell] for cell in own], frequency)
        found.append(GroupPortrait(name, histograms, tuple(losses[:_LISTED_LOSSES])))
    return tuple(found)


def _legal_entities(parts: pd.DataFrame, modelled: pd.DataFrame) -> tuple[LegalEntityPortrait, ...]:
    if not modelled["legal_entity"].count():
        return ()
    found = []
    for name, own in modelled.groupby(modelled["legal_entity"].astype("str").fillna(UNASSIGNED)):
        by_cell = own.groupby(list(Cell._fields)).agg({"event": "nunique", "amount": "sum"})
        rows = by_cell.sort_values("amount", ascending=False, kind="stable").itertuples()
        cells = tuple(
            CellLosses(line, kind, int(events), float(total)) for (line, kind), events, total in rows
        )
        found.append(
            LegalEntityPortrait(
                str(name), cells, _listed(parts.loc[own["amount"].nlargest(_LISTED_LOSSES).index])
            )
        )
    return tuple(found)


def _listed(rows: pd.DataFrame) -> tuple[ListedLoss, ...]:
    return tuple(
        ListedLoss(
            None if pd.isna(loss.event_id) else loss.event_id,
            loss.date.date(),
            loss.file,
            int(loss.row),
            loss.amount,
            loss.business_line,
            loss.event_type,
            None if pd.isna(loss.description) else loss.description,
        )
        for loss in rows.itertuples()
    )
