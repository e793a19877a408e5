"""`opcap approve`: make a run the official figure of its as-of month."""

from flows.signing import approve
from opcap.config.loading import load_settings
from opcap_cli.context import Context
from opcap_cli.deciding import WAITING, show_outcome


def main(context: Context) -> int:
    args, home = context.args, context.home
    # A flag can ask for four eyes, but cannot switch off the home's own rule.
    four_eyes = context.settings.service.four_eyes or load_settings(home).service.four_eyes
    outcome = approve(home, args.run, args.by, args.reason, four_eyes, lambda: context.progress(WAITING))
    show_outcome(context, outcome)
    return 0
