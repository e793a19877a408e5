"""The studies that rest on the cells: their counts, their shares, and the legal entities'."""

from dataclasses import dataclass

from opcap.assessment.study import StudyContext
from opcap.capital.dispersion import Dispersion, study_dispersion
from opcap.capital.shares import Shares, share_out
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.scope import UNASSIGNED, Scope
from opcap.forward.figure import FigureCalculator


@dataclass(frozen=True)
class EntityShare:
    name: str
    events: int
    #: Of its modelled losses, price-adjusted.
    total: float
    #: Its part of the bank's capital, and what it would need if it were the whole bank.
    capital_at_risk: float
    share: float
    stand_alone_capital: float


@dataclass(frozen=True)
class LegalEntities(ShortRepr):
    """Largest capital first."""

    entities: tuple[EntityShare, ...]
    notes: tuple[Note, ...] = ()


def dispersion(context: StudyContext) -> Dispersion | None:
    fit, samples = context.entity.fit, context.samples.cells
    cells = {cell: (samples[cell], own.model) for cell, own in context.cell_fits.items()}
    entity = context.samples.by_date, context.internal.bank.model
    return study_dispersion(entity, cells, fit.frequency.period, context.settings.level, context.mapper)


def shares(context: StudyContext) -> Shares | None:
    budget = context.settings.capital.mitigation_budget
    return share_out(context.allocation, budget) if context.allocation else None


def legal_entities(context: StudyContext) -> LegalEntities | None:
    """On its own, a legal entity keeps the scenarios, scores and policies that cover it."""
    book, record = context.book, context.record
    if record is None or not book.parts["legal_entity"].count():
        return None
    losses = book.parts[book.parts["is_modelled"]]
    names = losses["legal_entity"].astype("str").fillna(UNASSIGNED)
    observed = losses.groupby(names).agg({"event": "nunique", "amount": "sum"})
    parts, policies = record.parts(), context.inputs.forward(context.internal).policies
    total, figures, rows = (
        sum(each[0] for each in parts.values()),
        FigureCalculator(context.internal, context.settings, context.mapper),
        [],
    )
    for name in sorted({part.legal_entity or UNASSIGNED for part in parts}):
        year = record.adjustments.last.within(scope := Scope(legal_entity=name))
        share = float(sum(each[0] for part, each in parts.items() if scope.covers(part)) / (total or 1))
        alone = (
            figures.of_record(year, policies.policies if policies else ()).capital_at_risk
            if year.parts
            else 0.0
        )
        events, amount = observed.loc[name] if name in observed.index else (0, 0)
        rows.append(
            EntityShare(
                name, int(events), float(amount), share * context.measures.capital_at_risk, share, alone
            )
        )
    return LegalEntities(tuple(sorted(rows, key=lambda row: -row.share)))
