"""The sections of a run's report, and the charts of each.

A document lists its own studies. A study's section is `templates/KEY.html`, and its charts come from the
function `charts` in `charts/KEY.py`. Without a template it gets a table of its figures.
"""

import importlib
import re
from dataclasses import dataclass, replace
from importlib import resources, util

from opcap.report.chart import Chart, Json, Ranking
from opcap.report.charts.capital import bad_years_chart, yearly_loss_chart
from opcap.report.charts.history import history_charts
from opcap.report.charts.models import frequency_charts, severity_charts
from opcap.report.charts.rankings import cell_ranking, loss_rankings
from opcap.report.charts.timeline import timeline_chart
from opcap.tables.words import fold

#: A document of format 1 does not list its studies. It had these.
_FIRST_STUDIES = (
    {"key": "movement", "title": "Change since the last run", "is_leading": True},
    {"key": "tail", "title": "Tail study", "is_leading": False},
    {"key": "uncertainty", "title": "How sure it is", "is_leading": False},
    {"key": "regulatory", "title": "Regulatory figures", "is_leading": False},
)


@dataclass(frozen=True)
class Section:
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


def sections_of(document: Json) -> list[Section]:
    """Those that the run has something for, in order."""
    details = document["details"]

    def studies(is_leading: bool) -> list[tuple[str, str, object]]:
        chosen = [each for each in studies_in(document) if each["is_leading"] == is_leading]
        return [(each["key"], each["title"], details.get(each["key"])) for each in chosen]

    possible = [
        ("findings", "Findings", details.get("notes")),
        *studies(is_leading=True),
        ("timeline", "The capital over the months", document.get("timeline")),
        ("data", "Data", document["data"]),
        ("severity", "Size of a loss", details.get("fit")),
        ("frequency", "Number of losses", details.get("fit")),
        ("yearly_loss", "Yearly loss", details.get("capital")),
        ("cells", "Where the capital sits", details.get("allocation")),
        *studies(is_leading=False),
        ("audit", "Audit trail", True),
    ]
    return [Section(key, title) for key, title, content in possible if content]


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
    named: dict[str, Chart | Ranking] = {}
    for chart in charts:
        title = re.sub(r"\b(\w)–(\w)\b", r"\1\2", chart.title)
        subject = chart.subject if isinstance(chart, Chart) else ""
        name = "_".join(fold(f"{subject} {title}").split()).removeprefix("the_")
        options = (name, *(f"{name}_{copy}" for copy in range(2, len(named) + 2)))
        named[next(option for option in options if option not in named)] = chart
    return named
