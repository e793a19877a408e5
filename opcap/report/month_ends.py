"""The page of `opcap history`: the capital at each past month end."""

from dataclasses import replace

from opcap.core.parallel import in_sequence
from opcap.report.chart import INK, Axis, Chart, Json, Layer, money_axis
from opcap.report.charts.timeline import year_of
from opcap.report.rendering import render_page


def render_month_ends(history: Json, subject: str) -> str:
    """One self-contained HTML page, from the JSON of `opcap history`."""
    currency = history["currency"]
    charts = {"month_ends": [_chart(history["months"], currency)]}
    return render_page("month_ends.html", currency, charts, in_sequence, history=history, subject=subject)


def _chart(months: list[Json], currency: str | None) -> Chart:
    known = [month for month in months if month["capital_at_risk"] is not None]
    years = [year_of(month["as_of"]) for month in known]
    capitals = [month["capital_at_risk"] for month in known]
    is_log = max(capitals) > 10 * min(capitals) > 0
    amounts = money_axis("Capital at risk", currency, is_log=is_log)
    return Chart(
        "Capital at each month end",
        "A step should go with a large loss that came into the window, or left it.",
        Axis("", ticks="years", limits=(years[0] - 1 / 12, years[-1] + 1 / 12)),
        amounts if is_log else replace(amounts, limits=(0, 1.15 * max(capitals) or 1)),
        [Layer("line", years, capitals), Layer("points", years, capitals, colour=INK)],
        is_wide=True,
    )
