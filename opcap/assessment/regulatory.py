"""The regulatory figures of a run."""

from opcap.assessment.study import StudyContext
from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.inputs import RegulatoryInputs


def regulatory_figures(context: StudyContext) -> RegulatoryCapital | None:
    """Basel's formulas on the run's regulatory files, beside its economic capital."""
    inputs, cells = (
        context.inputs.get(RegulatoryInputs),
        context.allocation.cells if context.allocation else (),
    )
    by_line = [(cell.business_line, cell.capital_at_risk) for cell in cells]
    return (
        regulatory_capital(inputs, context.settings, book=context.book, line_capital=by_line)
        if inputs
        else None
    )
