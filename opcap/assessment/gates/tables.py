"""The table that a team's own suite sees at each gate."""

from collections.abc import Mapping

import pandas as pd

from opcap.capital.allocation import Allocation
from opcap.core.sample import Cell
from opcap.extracts.extract import Extract
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book


def extract_rows(extract: Extract) -> pd.DataFrame:
    """The postings under opcap's field names, and the file's other columns under their headers."""
    return extract.rows()


def event_rows(extract: Extract, book: Book) -> pd.DataFrame:
    """The adjusted events, each with what else its first row holds."""
    return extract.rows_of(book.events)


def model_rows(entity: ModelFit, cells: Mapping[Cell, ModelFit]) -> pd.DataFrame:
    """One row for the entity's model, with no line or type, and one for each cell's."""
    return pd.DataFrame(
        {
            "business_line": cell and cell.business_line,
            "event_type": cell and cell.event_type,
            "events": fit.events,
            "severity": fit.model.severity.to_dict()["family"],
            "frequency": fit.model.frequency.family,
            "losses_a_year": fit.model.frequency.yearly_mean,
            "mean_loss": fit.model.severity.mean(),
        }
        for cell, fit in [(None, entity), *cells.items()]
    )


def cell_rows(allocation: Allocation | None) -> pd.DataFrame:
    """One row for each cell's part of the figures of record."""
    shown = ("events", "capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss", "share")
    rows = [
        [*(getattr(cell, name) for name in (*Cell._fields, *shown)), cell.stand_alone.capital_at_risk]
        for cell in (allocation.cells if allocation else ())
    ]
    return pd.DataFrame(rows, columns=[*Cell._fields, *shown, "stand_alone_capital"])
