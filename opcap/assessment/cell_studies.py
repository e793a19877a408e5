"""The studies that rest on the cells: their counts and their shares."""

from opcap.assessment.study import Basis
from opcap.capital.dispersion import Dispersion, study_dispersion
from opcap.capital.shares import Shares, share_out


def dispersion(basis: Basis) -> Dispersion | None:
    fit, samples = basis.entity.fit, basis.samples.cells
    cells = {cell: (samples[cell], own.model) for cell, own in basis.cell_fits.items()}
    entity = basis.samples.by_date, fit.model
    return study_dispersion(entity, cells, fit.frequency.period, basis.settings.level, basis.mapper)


def shares(basis: Basis) -> Shares | None:
    budget = basis.settings.capital.mitigation_budget
    return share_out(basis.allocation, budget) if basis.allocation else None
