"""The sections of a run's report, in the order of its readers' questions, and the charts of each.

A document lists its own studies. A study's section is `templates/KEY.html`, and its charts come from the
function `charts` in `charts/KEY.py`. Without a template it gets a table of its figures. Unless `_QUESTIONS`
gives it a place, it is folded into the appendix.
"""

import importlib
import re
from dataclasses import dataclass, replace
from importlib import resources, util

from opcap.report.chart import Chart, Json, Ranking
from opcap.report.charts.capital import bad_years_chart, cell_ranking, yearly_loss_chart
from opcap.report.charts.history import history_charts, loss_rankings
from opcap.report.charts.limits import limit_rankings
from opcap.report.charts.models import frequency_charts, severity_charts
from opcap.report.charts.timeline import timeline_chart
from opcap.tables.words import fold

#: A document of format 1 does not list its studies. It had these.
_FIRST_STUDIES = (
    {"key": "movement", "title": "Change since the last run"},
    {"key": "tail", "title": "Tail study"},
    {"key": "uncertainty", "title": "How sure it is"},
    {"key": "regulatory", "title": "Regulatory figures"},
)
#: Each question, and the keys of the sections that answer it.
_QUESTIONS = {
    "What should I know first?": ("findings",),
    "Why did it move?": ("movement", "timeline"),
    "Where does it sit?": ("cells", "each_cell", "each_group", "legal_entities"),
    "What lies ahead?": ("forward", "recent_rate", "limits", "projections"),
    "How sure is it?": ("uncertainty", "monitoring"),
    "What do the regulatory formulas give?": ("regulatory", "ledger"),
    "What does it rest on?": ("data", "severity", "frequency", "yearly_loss"),
    "Who decided what, and can it be checked?": ("audit",),
}
#: Results that a template may ask for, though the document of an earlier release has no such key.
OPTIONAL_RESULTS = ("challenger", *(key for keys in _QUESTIONS.values() for key in keys))
#: Of the sections that are no study, or that a document of an earlier release names otherwise.
_TITLES = {
    "findings": "Findings",
    "movement": "The change, cause by cause",
    "uncertainty": "Doubt, sensitivity and backtest",
    "timeline": "The capital over the months",
    "cells": "The capital by line, type and cell",
    "each_cell": "Each cell",
    "each_group": "Each business line and event type",
    "legal_entities": "Each legal entity",
    "forward": "Beyond the bank’s own losses",
    "data": "Data",
    "severity": "Size of a loss",
    "frequency": "Number of losses",
    "yearly_loss": "Yearly loss",
    "audit": "Audit trail",
    "descriptive": "Descriptive statistics",
}


@dataclass(frozen=True)
class ReportSection:
    key: str
    title: str

    @property
    def template(self) -> str:
        own = f"{self.key}.html"
        return own if resources.files("opcap.report").joinpath("templates", own).is_file() else "study.html"


def studies_in(document: Json) -> list[Json]:
    return document["details"].get("studies") or list(_FIRST_STUDIES)


def result_keys(document: Json) -> list[str]:
    """The keys in the details of the results that follow from the capital."""
    return ["capital", "allocation", *(study["key"] for study in studies_in(document))]


def outline_of(document: Json) -> tuple[dict[str, list[ReportSection]], list[ReportSection]]:
    """The sections that the run has something for: those under each question, and those of the appendix."""
    details, studies = document["details"], {each["key"]: each["title"] for each in studies_in(document)}
    has_cells = len(document["cells"]) > 1
    contents = {key: details.get(key) for key in studies} | {
        "findings": details.get("notes"),
        "timeline": document.get("timeline"),
        "cells": details.get("allocation"),
        "each_cell": has_cells,
        "each_group": has_cells,
        "data": document["data"],
        "severity": details.get("fit"),
        "frequency": details.get("fit"),
        "yearly_loss": details.get("capital"),
        "audit": True,
        "descriptive": (details.get("statistics") or {}).get("overall"),
    }
    left = {key: ReportSection(key, (studies | _TITLES)[key]) for key, content in contents.items() if content}
    answers = {
        question: [left.pop(key) for key in keys if key in left] for question, keys in _QUESTIONS.items()
    }
    return {question: sections for question, sections in answers.items() if sections}, list(left.values())


def charts_of(document: Json) -> dict[str, list[Chart]]:
    """Every chart of the report, in the groups that the templates ask for."""
    details, currency = document["details"], document["currency"]
    charts: dict[str, list[Chart]] = {}
    if capital := details.get("capital"):
        yearly = yearly_loss_chart(capital, currency)
        caption = f"{yearly.caption} From internal data alone." if details.get("forward") else yearly.caption
        charts["yearly"] = [replace(yearly, caption=caption)]
        charts["bad_years"] = [bad_years_chart(capital, currency)]
    if months := document.get("timeline"):
        charts["timeline"] = [timeline_chart(months, currency)]
    if statistics := details.get("statistics"):
        charts["history"] = history_charts(statistics, currency)
    if fit := details.get("fit"):
        charts["severity"] = severity_charts(fit, currency)
        charts["frequency"] = frequency_charts(fit["frequency"])
    for key in (study["key"] for study in studies_in(document)):
        module = f"opcap.report.charts.{key}"
        if details.get(key) and key.isidentifier() and util.find_spec(module):
            charts |= importlib.import_module(module).charts(details[key], currency)
    return charts


def named_charts(document: Json) -> dict[str, Chart | Ranking]:
    """Every chart of the report, by a name made from its title, such as "yearly_loss" or "tail_fit"."""
    statistics, currency = document["details"].get("statistics"), document["currency"]
    charts: list[Chart | Ranking] = [chart for group in charts_of(document).values() for chart in group]
    charts += loss_rankings(statistics, currency) if statistics else []
    charts += [cell_ranking(document["cells"], currency)] if document["cells"] else []
    charts += limit_rankings(document["details"].get("limits"), currency)
    named: dict[str, Chart | Ranking] = {}
    for chart in charts:
        title = re.sub(r"\b(\w)–(\w)\b", r"\1\2", chart.title)
        subject = chart.subject if isinstance(chart, Chart) else ""
        name = "_".join(fold(f"{subject} {title}").split()).removeprefix("the_")
        options = (name, *(f"{name}_{copy}" for copy in range(2, len(named) + 2)))
        named[next(option for option in options if option not in named)] = chart
    return named
