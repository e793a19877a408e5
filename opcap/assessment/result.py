"""The result of `assess`."""

import datetime as dt
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from opcap.aggregate.model import Model
from opcap.assessment.document import published
from opcap.assessment.document_types import Document
from opcap.assessment.finished import FinishedRun
from opcap.assessment.forward import what_if
from opcap.assessment.frozen import model_of
from opcap.assessment.gates.tables import cell_rows
from opcap.assessment.inputs import RunInputs
from opcap.assessment.projections import Projections, RunModel
from opcap.assessment.run import Run
from opcap.core.errors import InputError
from opcap.core.files import write_text
from opcap.core.formatting import level
from opcap.core.notes import Note
from opcap.forward.projection.limits import LimitsInUse
from opcap.forward.what_if import Change, WhatIf
from opcap.losses.book import Book
from opcap.report.rendering import render_paper, render_run, render_summary
from opcap.report.sections import named_charts
from opcap.report.summary import Headline, summary_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Interval(NamedTuple):
    """The range in which the true capital should lie."""

    low: float
    high: float


class Summary(str):
    """Lines of text, which Jupyter shows as a table."""

    _html: str

    def __new__(cls, text: str, table: str = "") -> "Summary":
        summary = super().__new__(cls, text)
        summary._html = table
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


@dataclass(frozen=True, eq=False)
class Assessment:
    """The result of `assess`. Amounts are in the reporting currency, in the prices of the as-of date.

    Attributes:
        capital_at_risk: The yearly loss that is exceeded with probability 1 − `level`.
        risk_appetite: The yearly loss at the appetite level, by default 95%.
        expected_loss: The mean yearly loss; infinite if the model's mean is.
        unexpected_loss: The capital less the expected loss; NaN if the mean is infinite.
        interval: The low and high end of the capital's interval; None without the study "uncertainty".
        model: The frequency and the severity of all losses.
        warnings: What a reader should know before relying on the figures, the weightiest first.
        level: The confidence level of the capital.
        as_of: The last day of the window.
        currency: The reporting currency, if the losses or the settings name one.
    """

    capital_at_risk: float
    risk_appetite: float
    expected_loss: float
    unexpected_loss: float
    interval: Interval | None
    model: Model
    warnings: tuple[str, ...]
    level: float
    as_of: dt.date
    currency: str | None
    _run: Run = field(repr=False)
    _inputs: RunInputs = field(repr=False)
    _book: Book = field(repr=False)
    _document: Document = field(repr=False)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every warning, assumption and fallback, each with its code."""
        return tuple(Note(**note) for note in self._document["details"]["notes"])

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's part of the figures. It has no rows without the study "cells".

        A cell's `risk_appetite` is its share of the bank's, and no limit; `limits()` suggests those.
        """
        return cell_rows(self._run.allocation)

    @property
    def events(self) -> pd.DataFrame:
        """The events by date, with file and row. `amount` is adjusted; `is_modelled` marks those fitted."""
        return self._book.events.copy()

    @property
    def candidates(self) -> pd.DataFrame:
        """The severities that were fitted, each with its tests, its capital and the verdict on it."""
        fit = self._document["details"]["fit"] or {}
        return pd.DataFrame(fit["severity"]["candidates"]).drop(columns="tests", errors="ignore")

    @property
    def plots(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._charts)

    def summary(self) -> str:
        """The figures, the models and the warnings.

        Returns:
            Lines of text to print. Jupyter shows them as a table.
        """
        rows = summary_rows(self._document)
        width = max(len(title) for title, _ in rows)
        lines = [f"{title:<{width}}  {value}" for title, value in rows]
        lines += ["", "Warnings", *(f"- {text}" for text in self.warnings)] if self.warnings else []
        return Summary("\n".join(lines), self._repr_html_())

    def plot(self, name: str = "yearly_loss") -> "Figure":
        """Draw one of the report's charts.

        Args:
            name: One of `plots`, or the chart's title in the report.

        Returns:
            A matplotlib figure, which Jupyter shows and `savefig` writes.

        Raises:
            InputError: This assessment has no chart of that name.
        """
        from opcap.report.drawing import draw_figure

        found = [chart for key, chart in self._charts.items() if name in (key, chart.title)]
        if not found:
            raise InputError(f"There is no chart {name!r}. Choose from {', '.join(self.plots)}.")
        return draw_figure(found[0])

    def report(self, path: Path | str, *, short: bool = False) -> Path:
        """Write the HTML report, as one file that needs no network.

        Args:
            path: Where to write it. A file that is there is replaced.
            short: Write only the committee's paper, of two pages.

        Returns:
            The report's absolute path.

        Raises:
            OpcapError: The file cannot be written.
        """
        target = Path(path).expanduser().absolute()
        write_text(
            target, render_paper(self._document) if short else render_run(self._document, is_archived=False)
        )
        return target

    def what_if(
        self,
        *,
        frequency: float = 1.0,
        severity: float = 1.0,
        horizon_years: float = 1.0,
        add: float | Iterable[float] = (),
        drop: str | Iterable[str] = (),
        business_line: str | None = None,
        event_type: str | None = None,
        legal_entity: str | None = None,
    ) -> WhatIf:
        """Work out the figures under a change, with the scenarios and the insurance still in force.

        Args:
            frequency: Multiplies the number of losses.
            severity: Multiplies the size of every loss.
            horizon_years: Gives the figures for this many years and not for one.
            add: A loss, or several, to add to the data. The same kind of model is then fitted again.
            drop: The id of an event, or several, to leave out of the data.
            business_line: Confines the two multipliers to this line.
            event_type: Confines the two multipliers to this type of event.
            legal_entity: Confines the two multipliers to this legal entity.

        Returns:
            The measures `before` and `after`, and the `change` in the capital as a share.

        Raises:
            InputError: A value is not above zero, or there is no such event or cell.
            FitError: The model cannot be fitted to the changed losses.
        """
        added = tuple(add) if isinstance(add, Iterable) else (add,)
        dropped = (drop,) if isinstance(drop, str) else tuple(drop)
        change = Change(frequency, severity, horizon_years, added, dropped)
        labels = business_line, event_type, legal_entity
        return what_if(FinishedRun(self._document, self._inputs), self._book, change, labels)

    def project(
        self,
        *,
        quarters: int | None = None,
        plan: Path | str | None = None,
        drivers: Path | str | None = None,
        reverse: float | None = None,
    ) -> Projections:
        """Project the losses by quarter, under the baseline and each path.

        What is not given here is as in the settings.

        Args:
            quarters: The number of quarters; 12 unless the settings say otherwise.
            plan: A file of paths, with multipliers by quarter and part.
            drivers: A file with the history and the future paths of drivers of the number of losses.
            reverse: An amount, to find what it takes for the capital to reach it.

        Returns:
            The `paths` with their floors, the fit of the `drivers`, and the `reverse` stress.

        Raises:
            InputError: A file or a value cannot be used.
        """
        stated = {"quarters": quarters, "reverse": reverse}
        options = {name: value for name, value in stated.items() if value is not None}
        if not (options or plan or drivers) and "projections" in self._run.studies:
            return self._run.studies["projections"]
        return self._model_with(plan=plan, drivers=drivers, projection=options).projections()

    def limits(self, limits: Path | str | None = None) -> LimitsInUse:
        """Hold the calendar year's losses against limits, and suggest a limit for each line and cell.

        Args:
            limits: A file of limits; by default that of the settings, if any.

        Returns:
            The `limits`, each with its use, its state and its chance of a breach, and those `suggested`.

        Raises:
            InputError: The file cannot be used.
        """
        return self._model_with(limits=limits).limits(None)

    def save_model(self, path: Path | str) -> Path:
        """Write the model of the bank as JSON, for `assess(losses, model=path)` to hold as a frozen one.

        Args:
            path: Where to write it. A file that is there is replaced.

        Returns:
            The file's absolute path.

        Raises:
            OpcapError: The file cannot be written.
        """
        target = Path(path).expanduser().absolute()
        write_text(target, model_of(FinishedRun(self._document, self._inputs)).to_text())
        return target

    def to_dict(self) -> dict[str, Any]:
        """All results as strict JSON values.

        Returns:
            The document of `opcap run --json`. Nothing was archived, so it names no files and no decisions.
        """
        absent = dict.fromkeys(("report", "set_aside_file", "approved", "withdrawn", "overridden"))
        absent |= dict.fromkeys(("started_by", "restated", "since_last_month"))
        standing = dict.fromkeys(("is_official", "is_history", "is_frozen", "uses_withdrawn_extract"), False)
        absent |= {"is_trial": True, "standing": ["trial"], "decisions": [], "restatements": []}
        return deepcopy(published(self._document)) | absent | standing

    def __repr__(self) -> str:
        capital = Headline.of(self._document).capital
        return f"<Assessment as of {self.as_of}: capital at risk {capital} at {level(self.level)}>"

    def _repr_html_(self) -> str:
        return render_summary(self._document)

    def _model_with(self, **changes: Any) -> RunModel:
        return RunModel.after(FinishedRun(self._document, self._inputs), self._book, changes)

    @cached_property
    def _charts(self) -> dict[str, Any]:
        return named_charts(self._document)
