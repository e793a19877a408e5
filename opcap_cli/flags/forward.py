"""The commands that work on a stated or changed model."""

import argparse
from pathlib import Path

from opcap_cli.flags import RUN, AddCommand
from opcap_cli.flags.model import add_cell_flags, add_engine_flags, add_seed_flag


def add_commands(command: AddCommand) -> None:
    aggregate = command("aggregate", "the yearly loss of one stated model")
    aggregate.add_argument("model", type=Path, metavar="MODEL.json")
    aggregate.add_argument(
        "--level", type=float, action="append", metavar="P", help="repeatable, as in 0.999"
    )
    add_seed_flag(aggregate)
    add_engine_flags(aggregate)
    aggregate.add_argument("--scenarios", type=Path, metavar="FILE", help="scenarios to apply to the model")
    aggregate.add_argument("--insurance", type=Path, metavar="FILE", help="policies, for the net figures")
    aggregate.add_argument(
        "--as-of", metavar="DATE", help="the day that their cover is counted from (default: today)"
    )
    _add_horizon(aggregate)

    what_if = command("what-if", "an archived run's figures under a change; nothing is archived")
    what_if.add_argument("run", metavar="RUN", help=RUN)
    for name, what in (("frequency", "the number of losses"), ("severity", "every loss")):
        what_if.add_argument(
            f"--{name}",
            dest=f"{name}_factor",
            type=float,
            default=1.0,
            metavar="TIMES",
            help=f"multiplies {what}",
        )
    what_if.add_argument(
        "--add", type=float, action="append", default=[], metavar="AMOUNT", help="one more loss; repeatable"
    )
    what_if.add_argument(
        "--drop", action="append", default=[], metavar="EVENT_ID", help="an event less; repeatable"
    )
    _add_horizon(what_if)
    add_cell_flags(what_if)
    what_if.add_argument("--legal-entity", metavar="NAME", help="only the losses of this legal entity")

    project = command("project", "an archived run's losses by quarter under stress; nothing is archived")
    project.add_argument("run", metavar="RUN", help=RUN)
    project.add_argument(
        "--quarters", dest="projection.quarters", type=int, metavar="N", help="how many (default: 12)"
    )
    project.add_argument("--plan", type=Path, metavar="FILE", help="paths of multipliers by quarter and part")
    project.add_argument("--drivers", type=Path, metavar="FILE", help="the history and the paths of drivers")
    project.add_argument(
        "--reverse",
        dest="projection.reverse",
        type=float,
        metavar="AMOUNT",
        help="what it takes for the capital to reach this amount",
    )

    limits = command("limits", "each limit's use in a run's calendar year, and suggested limits")
    limits.add_argument("run", metavar="RUN", help=RUN)
    limits.add_argument("--limits", type=Path, metavar="FILE", help="default: the run's own")


def _add_horizon(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--horizon-years", type=float, default=1.0, metavar="H", help="the years to cover (default: 1)"
    )
