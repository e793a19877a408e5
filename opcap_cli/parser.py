"""Every command and flag. It imports nothing heavy, so that `--help` answers at once."""

import argparse
from pathlib import Path

from opcap import __version__
from opcap_cli.reading_flags import add_reading_flags

ENGINES = ("fft", "panjer", "monte-carlo", "single-loss")
PERIODS = ("day", "week", "month", "quarter", "half-year", "year")
_RUN = "a run id, a unique start of one, or 'latest'"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="opcap",
        description="Operational-risk capital from loss extracts. Start with: opcap demo",
        epilog="Exit status: 0 done, 1 a fault or an unequal replay, 2 bad usage or input, 3 stopped.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"opcap {__version__}")
    _common(parser)
    parser.set_defaults(home=None, config=None, json=False, set=[])
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        _common(added)
        return added

    demo = command("demo", "generate a bank's book and run everything on it")
    demo.add_argument("--events", type=int, metavar="N", help="the size of the book (default: 456154)")
    _modelling(demo)
    _engine(demo)

    command("init", "write a commented opcap.toml, the folders and the input templates")

    add_reading_flags(command("check", "read, adjust and run the first two gates; nothing is archived"))

    run = command("run", "the whole run, on exactly these files")
    run.add_argument("--accept", action="store_true", help="also make them the history, as the inbox would")
    add_reading_flags(run)
    _modelling(run)
    _engine(run)

    serve = command("serve", "the Prefect server and UI, the monthly schedule and the inbox watcher")
    serve.add_argument("--port", dest="service.port", type=int, metavar="P", help="default: 4200")

    command("runs", "list the archived runs, newest first")
    command("show", "print an archived run").add_argument("run", metavar="RUN", help=_RUN)

    report = command("report", "write an archived run's HTML report")
    report.add_argument("run", metavar="RUN", help=_RUN)
    report.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="default: the home's reports folder"
    )

    export = command("export", "write an archived run's tables as xlsx, CSV or Parquet")
    export.add_argument("run", metavar="RUN", help=_RUN)
    export.add_argument("--format", choices=("xlsx", "csv", "parquet"), help="default: xlsx")
    export.add_argument(
        "--output", "-o", type=Path, metavar="PATH", help="a file for xlsx, otherwise a folder"
    )

    compare = command("compare", "explain the change in capital from one run to another")
    compare.add_argument("before", metavar="A", help=_RUN)
    compare.add_argument("after", metavar="B", help=_RUN)

    replay = command("replay", "recompute a run from the warehouse alone and compare every figure")
    replay.add_argument("run", metavar="RUN", help=_RUN)

    fit = command("fit", "the severity and frequency candidates, without Prefect")
    fit.add_argument("--family", dest="severity.family", metavar="NAME", help="pin this severity family")
    fit.add_argument("--stage", dest="severity.stage", metavar="STAGE", help="pin a stage: its name or 1-5")
    fit.add_argument(
        "--above", dest="severity.threshold", type=float, metavar="U", help="pin the tail's threshold"
    )
    add_reading_flags(fit)
    _modelling(fit)
    _one_cell(fit)

    tail = command("tail", "the extreme-value study, without Prefect")
    tail.add_argument("--above", dest="tail.above", type=float, metavar="U", help="the tail's threshold")
    tail.add_argument("--block", dest="tail.block", choices=PERIODS[2:], help="the block of the maxima")
    tail.add_argument("--output", "-o", type=Path, metavar="FILE", help="where to write the page of plots")
    add_reading_flags(tail)
    _modelling(tail)
    _engine(tail)
    _one_cell(tail)

    aggregate = command("aggregate", "the yearly loss of one stated model")
    aggregate.add_argument("model", type=Path, metavar="MODEL.json")
    aggregate.add_argument(
        "--level", type=float, action="append", metavar="P", help="repeatable, as in 0.999"
    )
    _seed(aggregate)
    _engine(aggregate)

    regulatory = command("regulatory", "the Basel formulas")
    regulatory.add_argument("--income", dest="regulatory.income", type=Path, metavar="FILE")
    regulatory.add_argument("--indicator", dest="regulatory.indicator", type=Path, metavar="FILE")
    regulatory.add_argument("--exposures", dest="regulatory.exposures", type=Path, metavar="FILE")
    regulatory.add_argument("--scorecard", dest="regulatory.scorecard", type=Path, metavar="FILE")
    regulatory.add_argument("--regime", dest="regulatory.regime", choices=("basel", "crr3"))
    regulatory.add_argument("--run", metavar="RUN", help=f"take the losses from {_RUN}")
    regulatory.add_argument("--currency", metavar="CODE", help="the currency of the figures")
    return parser


def _common(parser: argparse.ArgumentParser) -> None:
    """These may stand before or after the command, so an absent one must not hide the other's value."""
    group = parser.add_argument_group("general", argument_default=argparse.SUPPRESS)
    group.add_argument("--home", type=Path, metavar="DIR", help="default: $OPCAP_HOME, else ./opcap-home")
    group.add_argument("--config", type=Path, metavar="FILE", help="default: opcap.toml in the home")
    group.add_argument("--json", action="store_true", help="print one JSON document")
    group.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="any setting, as in gates.min_events=10"
    )


def _modelling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("modelling")
    group.add_argument("--maximum-loss", type=float, metavar="AMOUNT", help="no single loss can be larger")
    group.add_argument("--period", choices=PERIODS, help="for counting losses (default: week)")
    _seed(parser)


def _seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="one seed gives one answer")


def _engine(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--engine", choices=ENGINES, help="default: fft")
    parser.add_argument(
        "--sampling", choices=("fast", "variance-reduced", "every-loss"), help="of simulated years"
    )
    parser.add_argument("--simulations", type=int, metavar="N", help="simulated years (default: 1000000)")


def _one_cell(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--business-line", metavar="NAME", help="only the losses of this business line")
    parser.add_argument("--event-type", metavar="NAME", help="only the losses of this event type")
