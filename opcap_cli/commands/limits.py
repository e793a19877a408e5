"""`opcap limits`: each limit's use in an archived run's calendar year, and limits that its model suggests."""

from opcap.report.tables import limits
from opcap_cli.context import Context
from opcap_cli.projecting import answer, model_of_run
from warehouse.archive import Archive


def main(context: Context) -> int:
    run, model = model_of_run(context, ("limits",))
    previous = run.document["details"].get("previous_run_id")
    found = model.limits(Archive(context.home).document(previous) if previous else None)
    answer(context, run, found, limits.all_tables)
    return 0
