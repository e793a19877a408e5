"""What a run shows in Prefect's UI. None of it may cost the run, so a failure here is only logged."""

import base64
import contextlib
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from prefect.artifacts import create_image_artifact, create_link_artifact, create_markdown_artifact

from opcap.assessment.gates.checks import CheckResult
from opcap.core.formatting import count, number, p_value, percent
from opcap.report import main_plots
from opcap.report.summary import Headline, measure_rows, model_text
from opcap.report.tables import Table, limits, projections
from tasks import markdown
from tasks.stage import say


def publish_gate(name: str, results: Sequence[CheckResult]) -> None:
    ordered = sorted(
        results, key=lambda result: ("stopped", "overridden", "warned", "passed").index(result.outcome)
    )
    table = markdown.table(
        ("Outcome", "Check", "Finding"), ((r.outcome, r.title, r.message or "") for r in ordered)
    )
    with _tolerated():
        create_markdown_artifact(
            table, key=f"gate-{name}", description=f"The {name} gate {ordered[0].outcome}"
        )


def publish_links(run_id: str, report: str, paper: str) -> None:
    with _tolerated():
        create_link_artifact(
            report, f"The report of run {run_id}", key="report", description="The whole report"
        )
        create_link_artifact(
            paper, f"The committee's paper on run {run_id}", key="paper", description="Two pages"
        )


def start_drawing(document: Mapping[str, Any]) -> Future[list[tuple[str, bytes]]]:
    """The plots for `publish_results`, drawn while the run is being archived."""
    drawer = ThreadPoolExecutor(1)
    try:
        return drawer.submit(lambda: main_plots(document) if document["entity"] else [])
    finally:
        drawer.shutdown(wait=False)


def publish_results(document: Mapping[str, Any], plots: Future[list[tuple[str, bytes]]]) -> None:
    with _tolerated():
        if document["details"]["fit"]:
            create_markdown_artifact(
                _models(document), key="models", description="The chosen models and their rivals"
            )
        if document["entity"]:
            create_markdown_artifact(
                _capital(document), key="capital", description="The capital and its warnings"
            )
            create_markdown_artifact(
                _allocation(document), key="allocation", description="The capital by cell"
            )
            if study := document["details"].get("limits"):
                text = _tables([limits.in_use(study)])
                create_markdown_artifact(text, key="limits", description="The use of the limits")
            if study := document["details"].get("projections"):
                text = _tables(projections.overview(study))
                create_markdown_artifact(text, key="projections", description="The losses under each path")
            for title, image in plots.result():
                address = f"data:image/png;base64,{base64.b64encode(image).decode()}"
                key = "-".join(["plot", *re.findall("[a-z0-9]+", title.lower())])
                create_image_artifact(address, key=key, description=markdown.text(title))


def _capital(document: Mapping[str, Any]) -> str:
    headline = Headline.of(document)
    parts = [
        f"## {headline.title}: {markdown.text(headline.capital)}",
        markdown.text(f"As of {document['as_of']}, run {document['run_id']}"),
        markdown.table(("Measure", "Amount"), measure_rows(document)),
    ]
    return "\n\n".join(
        parts + (["### Warnings", markdown.bullets(document["warnings"])] if document["warnings"] else [])
    )


def _models(document: Mapping[str, Any]) -> str:
    fit = document["details"]["fit"]
    severities = (
        (each["name"], p_value(each["ks_p"]), p_value(each["ad_p"]), count(each["bic"]), each["reason"])
        for each in fit["severity"]["candidates"]
    )
    counts = (
        (each["family"], p_value(each["ad_p"]), each["reason"]) for each in fit["frequency"]["candidates"]
    )
    return "\n\n".join(
        [
            "## Severity",
            markdown.text(model_text(fit["model"]["severity"])),
            markdown.table(("Candidate", "KS p", "AD p", "BIC", "Verdict"), severities),
            "## Frequency",
            markdown.text(model_text(fit["model"]["frequency"])),
            markdown.table(("Candidate", "AD p", "Verdict"), counts),
        ]
    )


def _allocation(document: Mapping[str, Any]) -> str:
    total = document["entity"]["capital_at_risk"]
    rows = (
        (
            cell["business_line"],
            cell["event_type"],
            count(cell["events"]),
            number(cell["capital_at_risk"]),
            percent(cell["capital_at_risk"] / total if total else None),
            number(cell["expected_loss"]),
        )
        for cell in sorted(document["cells"], key=lambda cell: -cell["capital_at_risk"])
    )
    return markdown.table(
        ("Business line", "Event type", "Events", "Capital at risk", "Share", "Expected loss"), rows
    )


def _tables(tables: Sequence[Table]) -> str:
    parts = []
    for each in tables:
        rows = (
            [f"{column.text_in(row)} {column.remark_in(row)}" for column in each.columns] for row in each.rows
        )
        parts += [
            f"## {markdown.text(each.title)}",
            markdown.text(each.caption),
            markdown.table([column.heading for column in each.columns], rows),
        ]
    return "\n\n".join(parts)


@contextlib.contextmanager
def _tolerated() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        say(f"An artifact could not be published: {error!r}", logging.WARNING, aloud=True)
