"""`opcap project`: an archived run's losses by quarter under each path, and its reverse stress."""

from opcap.report.tables import projections
from opcap_cli.context import Context
from opcap_cli.projecting import answer, model_of_run


def main(context: Context) -> int:
    run, model = model_of_run(context, ("plan", "drivers"))
    answer(context, run, model.projections(), projections.all_tables)
    return 0
