"""`opcap runs`: the archive, newest first."""

from opcap.core.formatting import number
from opcap_cli.context import Context
from opcap_cli.text import table
from warehouse.archive import Archive
from warehouse.ledger import RunSummary


def main(context: Context) -> int:
    runs = Archive(context.home).runs()
    rows = [
        (
            run.run_id,
            run.status,
            run.as_of or "-",
            number(run.capital_at_risk),
            run.currency or "",
            run.origin,
            _standing(run),
        )
        for run in runs
    ]
    header = ("Run", "Status", "As of", "Capital at risk", "Currency", "Origin", "Standing")
    context.emit(runs, table(header, rows) if runs else [f"There are no runs in {context.home.root} yet."])
    return 0


def _standing(run: RunSummary) -> str:
    signatures = {"withdrawn": run.withdrawn, "approved": run.approved, "overridden": run.overridden}
    signed = [f"{done} by {each.by}" for done, each in signatures.items() if each]
    return ", ".join([*(word for word in run.standing if word not in signatures), *signed])
