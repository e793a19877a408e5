"""`opcap show`: an archived run."""

from opcap_cli.context import Context
from opcap_cli.summary import show_run
from warehouse.archive import Archive


def main(context: Context) -> int:
    show_run(context, Archive(context.home).document(context.args.run))
    return 0
