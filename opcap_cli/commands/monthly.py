"""`opcap monthly`: the monthly run, now."""

from opcap_cli.context import Context
from opcap_cli.running import prefect_session, run_capital


def main(context: Context) -> int:
    is_trial = bool(context.args.set or context.args.config)
    with prefect_session(context) as server:
        return run_capital(context, server, origin="run" if is_trial else "monthly")
