"""HTML pages and pictures from archived documents. Nothing here needs more than the JSON."""

import base64
import hashlib
import operator
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from opcap.core import formatting
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.wording import counted
from opcap.report import wording
from opcap.report.chart import Chart, Json, Ranking
from opcap.report.charts.capital import cell_ranking, yearly_loss_chart
from opcap.report.charts.limits import limit_rankings
from opcap.report.charts.models import tail_fit_chart
from opcap.report.charts.projections import charts as projection_charts
from opcap.report.charts.tail import charts as tail_charts
from opcap.report.charts.timeline import month_ends_chart, paper_charts
from opcap.report.figures import named_figures
from opcap.report.findings import ranked_findings
from opcap.report.heat import heat_map
from opcap.report.paper import clipped, is_trial, paper_of
from opcap.report.parts import parts_of
from opcap.report.sections import OPTIONAL_RESULTS, charts_of, outline_of, result_keys
from opcap.report.summary import Headline, split_capital, summary_rows
from opcap.report.svg import chart_svg
from opcap.report.tables import limits, losses, models, projections, tail

#: The pages' one script, which sorts, filters and folds, and the policy that lets nothing else run.
_SCRIPT = resources.files("opcap.report").joinpath("templates", "page.js").read_text(encoding="utf-8")
CONTENT_POLICY = (
    "default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()}'"
)
_FILTERS = {
    formatting: "number money exact short count fixed percent percents level one_in p_value day "
    "rounded rounded_like apportioned",
    wording: "name sentence prose candidate_name model_parts flattened",
}


def render_run(document: Json, mapper: Mapper = in_sequence, *, is_archived: bool = True) -> str:
    """Write the report of a run, completed or stopped. It opens with the committee's paper.

    Args:
        document: The run's archived document, with its `details`.
        mapper: Spreads the drawing of the charts.
        is_archived: Whether the report may tell its reader how to replay the run.

    Returns:
        One self-contained HTML page.
    """
    parts = parts_of(document)
    questions, appendix = outline_of(document)
    content = _run_content(document) | {
        "questions": questions,
        "appendix": appendix,
        "findings": ranked_findings(document),
        "parts": parts,
        "anchors": {part.anchor for kind in parts.values() for part in kind},
        "is_archived": is_archived,
    }
    charts = charts_of(document) | paper_charts(document)
    return render_page("run.html", document["currency"], charts, mapper, **content)


def render_paper(document: Json) -> str:
    """Write the committee's paper on a run, which prints on two pages.

    Args:
        document: The run's archived document, with its `details`.

    Returns:
        One self-contained HTML page.
    """
    charts, content = paper_charts(document), _run_content(document)
    return render_page("paper_page.html", document["currency"], charts, in_sequence, **content)


def _run_content(document: Json) -> dict[str, Any]:
    """What every template of a run may use: each result under its key, and the following."""
    is_of_record = document.get("is_official") or not is_trial(document)
    return (dict.fromkeys((*OPTIONAL_RESULTS, *result_keys(document))) | dict(document["details"])) | {
        "run": document,
        "data": document["data"],
        "headline": document["entity"] and Headline.of(document),
        "paper": document["entity"] and paper_of(document),
        "the_figure": "figure of record" if is_of_record else "figure of this trial",
        # The addresses of the "index", the "paper", the "report", the rows "set_aside", and of runs by id.
        "links": document.get("links", {}),
    }


def render_month_ends(history: Json, subject: str) -> str:
    """The page of `opcap history`, from its JSON."""
    currency = history["currency"]
    charts = {"month_ends": [month_ends_chart(history["months"], currency)]}
    return render_page("month_ends.html", currency, charts, in_sequence, history=history, subject=subject)


def render_tail(study: Json, subject: str, currency: str | None = None, mapper: Mapper = in_sequence) -> str:
    """Write the page of one tail study.

    Args:
        study: A `TailStudy` in JSON, as `opcap tail --json` prints it.
        subject: Whose losses they are, for the heading.
        currency: The currency of the amounts, if it is known.
        mapper: Spreads the drawing of the charts.

    Returns:
        One self-contained HTML page.
    """
    return render_page(
        "tail_page.html", currency, tail_charts(study, currency), mapper, tail=study, subject=subject
    )


def render_summary(document: Json) -> str:
    """A completed run's figures and warnings as a piece of HTML, for a notebook."""
    template = _templates().get_template("notebook.html")
    return template.render(rows=summary_rows(document), warnings=document["warnings"])


def main_plots(document: Json) -> list[tuple[str, bytes]]:
    """Draw the yearly loss, the tail fit, the largest cells, each projected path and the use of the limits.

    Args:
        document: The run's archived document, with its `details`.

    Returns:
        The title and the PNG picture of each of these that the run has.
    """
    # Matplotlib is slow to import, and the pages and the terminal's summaries do without it.
    from opcap.report.drawing import draw_png

    capital, fit, currency = (
        document["details"].get("capital"),
        document["details"].get("fit"),
        document["currency"],
    )
    charts: list[Chart | Ranking] = [yearly_loss_chart(capital, currency)] if capital else []
    charts += [tail_fit_chart(fit, currency)] if fit and fit["plots"] else []
    charts += [cell_ranking(document["cells"], currency)] if document["cells"] else []
    if projected := document["details"].get("projections"):
        charts += projection_charts(projected, currency)["projections"]
    charts += limit_rankings(document["details"].get("limits"), currency)
    return [(chart.title, draw_png(chart)) for chart in charts]


def render_page(
    template: str, currency: str | None, groups: dict[str, list[Chart]], mapper: Mapper, **content: Any
) -> str:
    drawings = iter(mapper(chart_svg, [chart for group in groups.values() for chart in group]))
    charts = {key: [(chart, Markup(next(drawings))) for chart in group] for key, group in groups.items()}
    amounts_in = formatting.Unit(currency).caption
    return (
        _templates()
        .get_template(template)
        .render(content, charts=charts, currency=currency, amounts_in=amounts_in)
    )


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("opcap.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Compiling the templates takes longer than filling them in, and a process writes few reports.
        optimized=False,
    )
    for module, names in _FILTERS.items():
        templates.filters |= {name: getattr(module, name) for name in names.split()}
    templates.filters |= {"counted": counted, "named_figures": named_figures, "clipped": clipped}
    templates.filters["in_unit"] = lambda value, unit: unit(value)
    templates.filters["times"] = operator.mul
    templates.globals |= {
        "content_policy": CONTENT_POLICY,
        "script": Markup(_SCRIPT),
        "adding_up": wording.adding_up,
        "anchor": wording.anchor,
        "split_capital": split_capital,
        "tables": {
            "limits": limits,
            "losses": losses,
            "models": models,
            "projections": projections,
            "tail": tail,
        },
        "heat_map": heat_map,
        "unit_for": formatting.Unit.suited_to,
    }
    return templates
