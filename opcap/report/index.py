"""The page that lists a home's runs."""

from collections.abc import Sequence

from opcap.core.parallel import in_sequence
from opcap.report.chart import Json
from opcap.report.charts.timeline import timeline_chart
from opcap.report.rendering import render_page


def render_index(runs: Sequence[Json], months: Sequence[Json]) -> str:
    """`runs` are as `opcap runs --json` gives them, each with `has_report`."""
    currency = months[-1]["currency"] if months else None
    charts = {"timeline": [timeline_chart(months, currency)] if months else []}
    return render_page("index.html", currency, charts, in_sequence, runs=runs)
