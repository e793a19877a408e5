"""`opcap unfreeze`: have later runs fit their own model again."""

from flows.signing import unfreeze
from opcap_cli.context import Context
from opcap_cli.deciding import WAITING, show_outcome


def main(context: Context) -> int:
    args = context.args
    show_outcome(context, unfreeze(context.home, args.by, args.reason, lambda: context.progress(WAITING)))
    return 0
