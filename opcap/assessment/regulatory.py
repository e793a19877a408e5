"""The regulatory figures of a run."""

from opcap.assessment.study import Basis
from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.inputs import RegulatoryInputs


def regulatory_figures(basis: Basis) -> RegulatoryCapital | None:
    """Basel's formulas on the run's regulatory files, beside its economic capital."""
    inputs, cells = basis.inputs.get(RegulatoryInputs), basis.allocation.cells if basis.allocation else ()
    by_line = [(cell.business_line, cell.capital_at_risk) for cell in cells]
    return (
        regulatory_capital(inputs, basis.settings, book=basis.book, line_capital=by_line) if inputs else None
    )
