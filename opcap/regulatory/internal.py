"""The internal measurement approach: each cell's expected loss, scaled by the user's factors."""

from collections.abc import Sequence
from dataclasses import dataclass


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
    cells = []
    for cell in exposures:
        expected = cell.exposure * cell.event_probability * cell.loss_given_event
        capital = expected * cell.gamma * cell.risk_profile_index
        cells.append(CellCharge(cell.business_line, cell.event_type, expected, capital))
    return InternalMeasurement(
        sum(cell.capital for cell in cells), sum(cell.expected_loss for cell in cells), tuple(cells)
    )
