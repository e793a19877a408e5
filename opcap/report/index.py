"""The page that lists a home's runs, and the one that stands in for the report of a run in progress."""

from collections.abc import Sequence

from opcap.core.parallel import in_sequence
from opcap.report.chart import Json
from opcap.report.charts.timeline import timeline_chart
from opcap.report.rendering import render_page


def render_index(runs: Sequence[Json], months: Sequence[Json], warnings: Sequence[str] = ()) -> str:
    """`runs` are as `opcap runs --json` gives them, each with `standing` and `has_report`."""
    currency = months[-1]["currency"] if months else None
    charts = {"timeline": [timeline_chart(months, currency)] if months else []}
    return render_page("index.html", currency, charts, in_sequence, runs=runs, warnings=warnings)


def render_unfinished(run_id: str) -> str:
    return render_page("unfinished.html", None, {}, in_sequence, run_id=run_id)
