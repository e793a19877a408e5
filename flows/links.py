"""The addresses of a flow run's page and of a run's report."""

import contextlib
import os

from prefect.client.schemas.objects import FlowRun
from prefect.settings import get_current_settings
from prefect.utilities.urls import url_for

from flows.server import TEMPORARY_API, served_api
from opcap.config.loading import load_settings
from opcap.core.errors import InputError
from opcap.home.folders import Home


def report_link(home: Home, run_id: str, reports_url: str | None, *, is_short: bool = False) -> str:
    """A web address where the report, or the committee's paper, is served, or else that of its file."""
    prefect = get_current_settings()
    if not reports_url and served_api(home) == prefect.api.url and prefect.ui_url:
        reports_url = f"{prefect.ui_url.rstrip('/')}/reports"
    report = home.paper(run_id) if is_short else home.report(run_id)
    return f"{reports_url.rstrip('/')}/{report.name}" if reports_url else report.as_uri()


def index_link(home: Home) -> str:
    """The address of the page that lists all runs."""
    reports_url = None
    with contextlib.suppress(InputError):
        reports_url = load_settings(home).service.reports_url
    return report_link(home, home.index.stem, reports_url)


def page_link(home: Home, flow_run: FlowRun) -> str | None:
    """None on a temporary server, which has no UI."""
    prefect = get_current_settings()
    if prefect.api.url == os.environ.get(TEMPORARY_API):
        return None
    # Prefect's own links lead to its old UI.
    is_ours = prefect.ui_url and served_api(home) == prefect.api.url
    return (
        f"{str(prefect.ui_url).rstrip('/')}/v2/runs/flow-run/{flow_run.id}" if is_ours else url_for(flow_run)
    )
