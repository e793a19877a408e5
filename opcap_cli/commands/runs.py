"""`opcap runs`: the archive, newest first."""

from opcap.core.formatting import number
from opcap_cli.context import Context
from opcap_cli.text import table
from warehouse.archive import Archive


def main(context: Context) -> int:
    runs = Archive(context.home).runs()
    rows = [
        (
            run.run_id,
            run.status,
            run.as_of or "-",
            number(
                run.capital_at_risk,
            ),
            run.currency or "",
            run.origin,
        )
        for run in runs
    ]
    header = ("Run", "Status", "As of", "Capital at risk", "Currency", "Origin")
    context.emit(runs, table(header, rows) if runs else [f"There are no runs in {context.home.root} yet."])
    return 0
