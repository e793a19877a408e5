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

    returns = command("returns", "a run's Pillar 3 and COREP tables, as a workbook")
    returns.add_argument("run", metavar="RUN", help=RUN)
    returns.add_argument(
        "--indicator", dest="regulatory.indicator", type=Path, metavar="FILE", help="for OR2 and OR3"
    )
    returns.add_argument("--regime", dest="regulatory.regime", choices=("basel", "crr3"))
    returns.add_argument("--half-year", metavar="2024-H2", help="default: the last whole one of the run")
    returns.add_argument("--entity", "--legal-entity", metavar="NAME", help="one legal entity (default: all)")
    returns.add_argument(
        "--currency", metavar="CODE", help="the currency of the returns (default: the run's)"
    )
    returns.add_argument("--fx", type=Path, metavar="FILE", help="rates into it (default: the run's)")
    returns.add_argument(
        "--trace", metavar="TABLE:ROW:COLUMN", help="list the postings behind a cell, as OR1:5:2024"
    )
    returns.add_argument(
        "--out", "--output", type=Path, metavar="FILE", help="default: in the home's exports"
    )
