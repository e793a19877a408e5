"""HTML pages and pictures from archived documents. Nothing here needs more than the JSON."""

from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from opcap.core import formatting
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.wording import counted
from opcap.report import wording
from opcap.report.chart import Chart, Json, Ranking
from opcap.report.charts.capital import yearly_loss_chart
from opcap.report.charts.models import tail_fit_chart
from opcap.report.charts.rankings import cell_ranking
from opcap.report.charts.tail import charts as tail_charts
from opcap.report.figures import named_figures
from opcap.report.heat import heat_map
from opcap.report.script import CONTENT_POLICY, SCRIPT
from opcap.report.sections import charts_of, result_keys, sections_of
from opcap.report.summary import Headline, summary_rows
from opcap.report.svg import chart_svg

_FILTERS = {
    formatting: "number money exact short count fixed percent level one_in p_value day",
    wording: "name sentence candidate_name model_parts flattened",
}


def render_run(document: Json, mapper: Mapper = in_sequence, *, is_archived: bool = True) -> str:
    """Write the report of a run, completed or stopped.

    Args:
        document: The run's archived document, with its `details`.
        mapper: Spreads the drawing of the charts.
        is_archived: Whether the report may tell its reader how to replay the run.

    Returns:
        One self-contained HTML page.
    """
    details = dict.fromkeys(result_keys(document)) | dict(document["details"])
    content = {
        "run": document,
        "data": document["data"],
        "sections": sections_of(document),
        "headline": document["entity"] and Headline.of(document),
        "is_archived": is_archived,
        "cell_places": {
            (cell["business_line"], cell["event_type"]): place
            for place, cell in enumerate((details.get("each_cell") or {}).get("cells", ()))
        },
    }
    return render_page("run.html", document["currency"], charts_of(document), mapper, **(details | content))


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
    """Draw the yearly loss, the tail fit and the largest cells.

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
    )
    for module, names in _FILTERS.items():
        templates.filters |= {name: getattr(module, name) for name in names.split()}
    templates.filters |= {"counted": counted, "named_figures": named_figures}
    templates.filters["format_into"] = lambda value, form: form.format(value)
    templates.globals |= {
        "content_policy": CONTENT_POLICY,
        "script": Markup(SCRIPT),
        "half_width": formatting.half_width,
        "heat_map": heat_map,
        "unit_for": formatting.Unit.suited_to,
    }
    return templates
