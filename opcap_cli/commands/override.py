"""`opcap override`: a stopped run's extract again, past the checks that stopped it."""

from opcap_cli.context import Context
from opcap_cli.running import prefect_session, run_and_show
from warehouse.archive import Archive


def main(context: Context) -> int:
    args = context.args
    stopped = Archive(context.home).find(args.run)
    with prefect_session(context) as server:
        from flows.decisions import override_run

        return run_and_show(context, server, override_run, run=stopped.run_id, by=args.by, reason=args.reason)
