"""The studies of a run's model: its tail, how sure its capital is, and why that moved."""

from opcap.assessment.finished import held_model
from opcap.assessment.study import StudyContext
from opcap.capital.movement import Movement, Snapshot, split_movement
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell
from opcap.forward.movement import with_forward_causes
from opcap.forward.quick_figure import QuickFigure
from opcap.tail.study import TailStudy, study_tail
from opcap.uncertainty.assessment import Uncertainty, uncertainty_of


def tail(context: StudyContext) -> TailStudy:
    simulated = next(loss for loss in context.capital.engines if loss.engine == "monte-carlo")
    return study_tail(
        context.samples.by_date,
        context.settings,
        model=context.internal.bank.model,
        simulated=simulated,
        mapper=context.mapper,
    )


def uncertainty(context: StudyContext) -> Uncertainty:
    """Of the figure of record. Where that is the fitted model's own quantile, nothing is applied."""
    settings, record, figure = context.settings, context.record, None
    is_plain = settings.capital.figure == "top-down" and settings.engine != "single-loss"
    if record and not (is_plain and record.outlook is None and context.internal is context.fitted):
        figure = QuickFigure.of(context.internal.bank, record.adjustments, record.allocation, settings.level)
    sample, fit = context.samples.by_amount, context.entity.fit
    return uncertainty_of(sample, fit, settings, settings.uncertainty, settings.seed, context.mapper, figure)


def movement(context: StudyContext) -> Movement | None:
    if context.previous is None:
        return None
    cells = context.allocation.cells if context.allocation else ()
    by_cell = {Cell(cell.business_line, cell.event_type): cell.capital_at_risk for cell in cells}
    outlook = context.record and context.record.outlook
    steps = to_jsonable(outlook.steps) if outlook else ()
    capital = steps[0]["capital_at_risk"] if steps else context.measures.capital_at_risk
    held = held_model(context.inputs, context.settings)
    now = Snapshot(context.book, context.internal.bank.model, context.settings, capital, by_cell, held)
    internal = split_movement(context.previous.snapshot(), now, keeps_families=context.format == 1)
    return with_forward_causes(internal, context.previous.steps, steps)
