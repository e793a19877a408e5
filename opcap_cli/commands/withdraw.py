"""`opcap withdraw`: take a run, and the extract that it accepted, out of the history."""

from flows.signing import withdraw
from opcap_cli.context import Context
from opcap_cli.deciding import WAITING, show_outcome


def main(context: Context) -> int:
    args = context.args
    show_outcome(
        context, withdraw(context.home, args.run, args.by, args.reason, lambda: context.progress(WAITING))
    )
    return 0
