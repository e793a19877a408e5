"""`opcap approve`: make a run the official figure of its as-of month."""

from flows.signing import approve
from opcap_cli.context import Context
from opcap_cli.deciding import WAITING, needs_four_eyes, show_outcome


def main(context: Context) -> int:
    args, home, four_eyes = context.args, context.home, needs_four_eyes(context)
    outcome = approve(home, args.run, args.by, args.reason, four_eyes, lambda: context.progress(WAITING))
    show_outcome(context, outcome)
    return 0
