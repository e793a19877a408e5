"""HTML pages and pictures from archived documents. Nothing here needs more than the JSON."""

from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from opcap.core import formatting
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.wording import counted
from opcap.report import wording
from opcap.report.chart import Chart, Json
from opcap.report.charts.capital import bad_years_chart, yearly_loss_chart
from opcap.report.charts.history import backtest_charts, history_charts
from opcap.report.charts.models import frequency_charts, severity_charts, tail_fit_chart
from opcap.report.charts.tail import tail_charts
from opcap.report.heat import heat_map

#: The parts of a run document's `details`. A run that stopped early lacks some.
_PARTS = (
    *("statistics", "fit", "cell_fits", "capital", "allocation", "tail", "uncertainty", "movement"),
    *("regulatory", "notes", "gates", "sources", "settings", "seed", "versions", "previous_run_id"),
)
_FILTERS = {
    formatting: "number money exact short count fixed percent level one_in p_value day",
    wording: "name sentence candidate_name model_parts flattened",
}


def render_run(document: Json, mapper: Mapper = in_sequence) -> str:
    """The report of a run, completed or stopped, as one self-contained page."""
    details, currency = dict.fromkeys(_PARTS) | dict(document["details"]), document["currency"]
    charts: dict[str, list[Chart]] = {}
    if details["statistics"]:
        charts["history"] = history_charts(details["statistics"], currency)
    if fit := details["fit"]:
        charts |= {
            "severity": severity_charts(fit, currency),
            "frequency": frequency_charts(fit["frequency"]),
        }
    if capital := details["capital"]:
        charts |= {
            "yearly": [yearly_loss_chart(capital, currency)],
            "bad_years": [bad_years_chart(capital, currency)],
        }
    if details["uncertainty"]:
        charts["backtest"] = backtest_charts(details["uncertainty"]["backtest"], currency)
    if details["tail"]:
        charts |= tail_charts(details["tail"], currency)
    return _page("run.html", currency, charts, mapper, run=document, data=document["data"], **details)


def render_tail(study: Json, subject: str, currency: str | None = None, mapper: Mapper = in_sequence) -> str:
    """The page of one tail study, given as JSON. `subject` says whose losses they are."""
    return _page(
        "tail_page.html", currency, tail_charts(study, currency), mapper, tail=study, subject=subject
    )


def main_plots(document: Json) -> list[tuple[str, bytes]]:
    """The yearly loss, the tail fit and the largest cells, as titles and PNG pictures; those a run has."""
    from opcap.report.drawing import draw_png, draw_ranking_png

    capital, fit, currency = (
        document["details"].get("capital"),
        document["details"].get("fit"),
        document["currency"],
    )
    charts = [yearly_loss_chart(capital, currency)] if capital else []
    charts += [tail_fit_chart(fit, currency)] if fit and fit["plots"] else []
    plots = [(chart.title, draw_png(chart)) for chart in charts]
    cells = sorted(document["cells"], key=lambda cell: -cell["capital_at_risk"])[:10]
    bars = [
        (
            f"{cell['business_line']} / {cell['event_type']}",
            cell["capital_at_risk"],
            formatting.money(cell["capital_at_risk"], currency),
        )
        for cell in cells
    ]
    return [*plots, ("Capital of the largest cells", draw_ranking_png(bars))] if bars else plots


def _page(
    template: str, currency: str | None, groups: dict[str, list[Chart]], mapper: Mapper, **content: Any
) -> str:
    drawings = iter(mapper(_drawn, [chart for group in groups.values() for chart in group]))
    charts = {key: [(chart, Markup(next(drawings))) for chart in group] for key, group in groups.items()}
    amounts_in = formatting.Unit(currency).caption
    return (
        _templates()
        .get_template(template)
        .render(content, charts=charts, currency=currency, amounts_in=amounts_in)
    )


def _drawn(chart: Chart) -> str:
    # Matplotlib is slow to import, and the terminal's summaries use this package without it.
    from opcap.report.drawing import draw_svg

    return draw_svg(chart)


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
    templates.filters["counted"] = counted
    templates.filters["format_into"] = lambda value, form: form.format(value)
    templates.globals |= {
        "half_width": formatting.half_width,
        "heat_map": heat_map,
        "unit_for": formatting.Unit.suited_to,
    }
    return templates
