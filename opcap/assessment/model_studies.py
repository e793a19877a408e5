"""The studies of a run's model: its tail, how sure its capital is, and why that moved."""

from opcap.assessment.study import Basis
from opcap.capital.movement import Movement, Snapshot, split_movement
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell
from opcap.forward.movement import with_forward_causes
from opcap.tail.study import TailStudy, study_tail
from opcap.uncertainty.assessment import Uncertainty, assess_uncertainty


def tail(basis: Basis) -> TailStudy:
    simulated = next(loss for loss in basis.capital.engines if loss.engine == "monte-carlo")
    return study_tail(
        basis.samples.by_date,
        basis.settings,
        model=basis.entity.fit.model,
        simulated=simulated,
        mapper=basis.mapper,
    )


def uncertainty(basis: Basis) -> Uncertainty:
    return assess_uncertainty(basis.samples.by_amount, basis.entity.fit, basis.settings, mapper=basis.mapper)


def movement(basis: Basis) -> Movement | None:
    cells = basis.allocation.cells if basis.allocation else ()
    by_cell = {Cell(cell.business_line, cell.event_type): cell.capital_at_risk for cell in cells}
    steps = to_jsonable(basis.adjustments["forward"].steps) if "forward" in basis.adjustments else ()
    capital = steps[0]["capital_at_risk"] if steps else basis.measures.capital_at_risk
    now = Snapshot(basis.book, basis.entity.fit.model, basis.settings, capital, by_cell)
    if basis.previous is None:
        return None
    internal = split_movement(basis.previous.snapshot(), now, keeps_families=basis.format == 1)
    return with_forward_causes(internal, basis.previous.steps, steps)
