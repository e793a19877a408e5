"""`opcap freeze`: have later runs use one run's model."""

from flows.signing import freeze
from opcap_cli.context import Context
from opcap_cli.deciding import WAITING, needs_four_eyes, show_outcome


def main(context: Context) -> int:
    args, home, four_eyes = context.args, context.home, needs_four_eyes(context)
    outcome = freeze(
        home, args.run, args.by, args.reason, args.until, four_eyes, lambda: context.progress(WAITING)
    )
    show_outcome(context, outcome)
    return 0
