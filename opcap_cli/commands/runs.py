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
    header = ("Run", "Status", "As of", "Capital at risk", "Currency", "Origin", "Decision")
    context.emit(runs, table(header, rows) if runs else [f"There are no runs in {context.home.root} yet."])
    return 0


def _standing(run: RunSummary) -> str:
    if run.withdrawn:
        return f"withdrawn by {run.withdrawn.by}"
    words = [
        f"{'official' if run.is_official else 'replaced'}, approved by {run.approved.by}"
        if run.approved
        else None,
        f"overridden by {run.overridden.by}" if run.overridden else None,
        "used a withdrawn extract" if run.uses_withdrawn_extract else None,
    ]
    return "; ".join(filter(None, words))
