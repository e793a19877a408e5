"""Basel II's three formulas on gross income, and the internal measurement approach."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

ALPHA = 0.15
BETAS = {
    "Corporate finance": 0.18,
    "Trading and sales": 0.18,
    "Retail banking": 0.12,
    "Commercial banking": 0.15,
    "Payment and settlement": 0.18,
    "Agency services": 0.15,
    "Asset management": 0.12,
    "Retail brokerage": 0.12,
}
LOAN_LINES = ("Retail banking", "Commercial banking")
LOAN_FACTOR = 0.035


@dataclass(frozen=True)
class LineIncome:
    year: int
    #: None where the bank gives only its total.
    business_line: str | None
    gross_income: float
    loans: float | None = None


def basic_indicator(income: Sequence[LineIncome]) -> float:
    """15% of the mean gross income over the years in which it is positive; 0 if it is in none."""
    totals = _sums((row.year, row.gross_income) for row in income)
    return ALPHA * fmean([total for total in totals.values() if total > 0] or [0.0])


def line_charges(income: Sequence[LineIncome]) -> dict[tuple[int, str], float]:
    """β × gross income, by year and line."""
    totals = _sums(((row.year, row.business_line), row.gross_income) for row in income)
    return {(year, line): BETAS[line] * total for (year, line), total in totals.items()}


def standardised(income: Sequence[LineIncome], *, offset: bool = True) -> float:
    return _mean_of_years(line_charges(income), offset)


def alternative_standardised(
    income: Sequence[LineIncome],
    *,
    offset: bool = True,
    pool_banking: bool = False,
    pool_others: bool = False,
) -> float:
    """Standardised, with 0.035 × mean loans for the income of retail and commercial banking."""
    years = {row.year for row in income}
    charges = []
    for row in income:
        line = str(row.business_line)
        if line in LOAN_LINES:
            charge = (0.15 if pool_banking else BETAS[line]) * LOAN_FACTOR * (row.loans or 0.0) / len(years)
            charges += [((year, line), charge) for year in years]
        elif pool_others:
            charges.append(((row.year, "pooled"), 0.18 * row.gross_income))
        else:
            charges.append(((row.year, line), BETAS[line] * row.gross_income))
    return _mean_of_years(_sums(charges), offset)


def standardised_by_line(income: Sequence[LineIncome], *, offset: bool = True) -> dict[str, float]:
    """Parts that add up to the standardised capital, so that an offsetting line's is negative."""
    charges = {key: charge if offset else max(charge, 0.0) for key, charge in line_charges(income).items()}
    yearly = _sums((year, charge) for (year, _), charge in charges.items())
    return _sums(
        (line, charge / len(yearly) * (yearly[year] > 0)) for (year, line), charge in charges.items()
    )


def _mean_of_years(charges: Mapping[tuple[int, str], float], offset: bool) -> float:
    yearly = _sums((year, charge if offset else max(charge, 0.0)) for (year, _), charge in charges.items())
    return fmean(max(total, 0.0) for total in yearly.values())


def _sums(pairs: Iterable[tuple]) -> dict:
    totals: dict = defaultdict(float)
    for key, value in pairs:
        totals[key] += value
    return dict(totals)


@dataclass(frozen=True)
class CellExposure:
    business_line: str
    event_type: str
    exposure: float
    event_probability: float
    #: Per unit of exposure.
    loss_given_event: float
    gamma: float
    risk_profile_index: float = 1.0


@dataclass(frozen=True)
class CellCharge:
    business_line: str
    event_type: str
    expected_loss: float
    capital: float


@dataclass(frozen=True)
class InternalMeasurement:
    capital: float
    expected_loss: float
    cells: tuple[CellCharge, ...]


def internal_measurement(exposures: Sequence[CellExposure]) -> InternalMeasurement:
    """Σ exposure × event probability × loss given event × γ × risk profile index."""
    cells = []
    for cell in exposures:
        expected = cell.exposure * cell.event_probability * cell.loss_given_event
        capital = expected * cell.gamma * cell.risk_profile_index
        cells.append(CellCharge(cell.business_line, cell.event_type, expected, capital))
    return InternalMeasurement(
        sum(cell.capital for cell in cells), sum(cell.expected_loss for cell in cells), tuple(cells)
    )
