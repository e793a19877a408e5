"""The commands for the supervisor's figures."""

from pathlib import Path

from opcap_cli.flags import RUN, AddCommand


def add_commands(command: AddCommand) -> None:
    regulatory = command("regulatory", "the Basel formulas")
    regulatory.add_argument("--income", dest="regulatory.income", type=Path, metavar="FILE")
    regulatory.add_argument("--indicator", dest="regulatory.indicator", type=Path, metavar="FILE")
    regulatory.add_argument("--exposures", dest="regulatory.exposures", type=Path, metavar="FILE")
    regulatory.add_argument("--scorecard", dest="regulatory.scorecard", type=Path, metavar="FILE")
    regulatory.add_argument("--regime", dest="regulatory.regime", choices=("basel", "crr3"))
    regulatory.add_argument("--run", metavar="RUN", help=f"take the losses from {RUN}")
    regulatory.add_argument("--currency", metavar="CODE", help="the currency of the figures")
