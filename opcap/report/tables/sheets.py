"""The tables that the report and the terminal share, as further sheets of a run's workbook."""

import pandas as pd

from opcap.report.chart import Json
from opcap.report.tables import Table, limits, losses, models, projections, tail


def study_sheets(document: Json) -> dict[str, pd.DataFrame]:
    """A sheet's name is too short for a title, so the sheet "tables" lists the others."""
    details = document["details"]
    by_topic: dict[str, list[Table]] = {}
    if statistics := details.get("statistics"):
        by_topic |= {
            measure: list(losses.summaries(statistics, measure))
            for measure in ("amounts", "counts")
            if (statistics["overall"] or {}).get(measure)
        }
    if fit := details.get("fit"):
        by_topic["severity"] = models.severities(fit["severity"])
        by_topic["frequency"] = [models.frequencies(fit["frequency"]), models.count_moments(fit["frequency"])]
    for key, module in (("tail", tail), ("limits", limits), ("projections", projections)):
        if study := details.get(key):
            by_topic[key] = module.all_tables(study)
    named = {
        f"{topic} {number}": table
        for topic, tables in by_topic.items()
        for number, table in enumerate((table for table in tables if table.rows), start=1)
    }
    contents = pd.DataFrame({"sheet": list(named), "title": [table.title for table in named.values()]})
    sheets = {name: pd.DataFrame(table.records()) for name, table in named.items()}
    return {"tables": contents, **sheets} if named else {}
