"""What over-dispersed counts do to the capital of the bank, each event type and each business line."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.capital.year import PartLoss, mixed
from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Cell, LossSample, Period
from opcap.core.scope import Scope
from opcap.frequency.dispersion import CountLaw, fit_count_laws
from opcap.frequency.periods import PERIODS_PER_YEAR, period_counts
from opcap.severity.base import Severity
from opcap.severity.mixture import Mixture
from opcap.severity.reweighted import Reweighted

#: Some losses, and the model that was fitted to them.
Modelled = tuple[LossSample, Model]
#: A change of 0.1% or more can be told from the numerical error.
_TOLERANCE = 5e-4


@dataclass(frozen=True)
class LawCapital(CountLaw, ShortRepr):
    """With an infinite mean there is no expected or unexpected loss."""

    expected_loss: float | None = None
    unexpected_loss: float | None = None
    capital_at_risk: float | None = None
    #: Relative to the Poisson law's.
    capital_change: float | None = None
    unexpected_loss_change: float | None = None


@dataclass(frozen=True)
class GroupDispersion(ShortRepr):
    """The counts per period of one group of losses, taken on its own."""

    name: str
    mean: float
    variance: float
    variance_to_mean: float
    laws: tuple[LawCapital, ...]


@dataclass(frozen=True)
class Dispersion(ShortRepr):
    period: Period
    periods: int
    level: float
    entity: GroupDispersion
    #: Empty where all losses have the same one.
    by_event_type: tuple[GroupDispersion, ...]
    by_business_line: tuple[GroupDispersion, ...]
    notes: tuple[Note, ...]


def study_dispersion(
    entity: Modelled, cells: Mapping[Cell, Modelled], period: Period, level: float, mapper: Mapper
) -> Dispersion | None:
    """None unless there are two complete periods, and a loss in one."""
    study = partial(_study_group, period=period, level=level)
    if (whole := study(("All losses", [entity]))) is None:
        return None
    tables, left_out = {}, []
    for by in ("event_type", "business_line"):
        groups: dict[str, list[Modelled]] = {}
        for cell in sorted(cells):
            groups.setdefault(getattr(cell, by), []).append(cells[cell])
        groups = groups if len(groups) > 1 else {}
        tables[by] = tuple(row for row in mapper(study, sorted(groups.items())) if row)
        left_out += sorted(set(groups) - {row.name for row in tables[by]})
    text = (
        f"No complete {period} holds a loss of {', '.join(left_out)}, so the table of over-dispersion lacks "
        "it."
    )
    notes: tuple[Note, ...] = (Note("dispersion_left_out", text, "info"),) if left_out else ()
    if entity[0].thresholds is not None:
        text = (
            "The table of over-dispersion counts the losses above the highest collection threshold, the "
            "bank's or each cell's. Its capital figures cover the smaller losses too."
        )
        notes += (Note("dispersion_above_highest", text, "info"),)
    periods = len(period_counts(entity[0], period))
    return Dispersion(period, periods, level, whole, tables["event_type"], tables["business_line"], notes)


def _study_group(
    group: tuple[str, Sequence[Modelled]], period: Period, level: float
) -> GroupDispersion | None:
    """A loss of the group comes from each part's severity in proportion to that part's rate."""
    name, parts = group
    counts = np.sum([period_counts(sample.always_collected(), period) for sample, _ in parts], axis=0)
    if len(counts) < 2 or not counts.any():
        return None
    rates = np.array([model.frequency.yearly_mean for _, model in parts])
    severity = _mixture(rates, [model.severity for _, model in parts])
    mean = float(rates.sum()) * severity.mean()
    expected = mean if math.isfinite(mean) else None

    laws: list[LawCapital] = []
    for law in fit_count_laws(counts, PERIODS_PER_YEAR[period]):
        if law.model is None:
            laws.append(LawCapital(**vars(law)))
            continue
        try:
            # A model may add losses that were never recorded, and the law must then have them too.
            frequency = law.model.scaled(float(rates.sum()) / law.model.yearly_mean)
            capital = quantile(Model(frequency, severity), level, _TOLERANCE)
        except ModelError as error:
            laws.append(replace(LawCapital(**vars(law)), reason=str(error)))
            continue
        unexpected = None if expected is None else capital - expected
        laws.append(
            LawCapital(
                **vars(law), expected_loss=expected, unexpected_loss=unexpected, capital_at_risk=capital
            )
        )
    compared = tuple(
        replace(
            law,
            capital_change=_change(laws[0].capital_at_risk, law.capital_at_risk),
            unexpected_loss_change=_change(laws[0].unexpected_loss, law.unexpected_loss),
        )
        for law in laws
    )
    variance = float(counts.var(ddof=1))
    return GroupDispersion(name, float(counts.mean()), variance, variance / float(counts.mean()), compared)


def _mixture(rates: Floats, severities: Sequence[Severity]) -> Severity:
    """Parts of one severity, and cells that borrow one in full, need it computed only once."""
    if any(isinstance(each, Reweighted) for each in severities):
        return mixed([PartLoss(Scope(), *pair) for pair in zip(rates.tolist(), severities, strict=True)])
    shares: dict[Severity, float] = defaultdict(float)
    for share, severity in zip((rates / rates.sum()).tolist(), severities, strict=True):
        shares[severity] += share
    return Mixture(list(shares.values()), list(shares)) if len(shares) > 1 else severities[0]


def _change(before: float | None, after: float | None) -> float | None:
    return after / before - 1 if before is not None and after is not None and before > 0 else None
