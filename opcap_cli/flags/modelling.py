"""The commands that fit and study a model without a run."""

from pathlib import Path

from opcap_cli.flags import PERIODS, RUN, AddCommand
from opcap_cli.flags.model import add_cell_flags, add_engine_flags, add_model_flags
from opcap_cli.flags.reading import add_reading_flags


def add_commands(command: AddCommand) -> None:
    compare = command("compare", "explain the change in capital from one run to another")
    compare.add_argument("before", metavar="A", help=RUN)
    compare.add_argument("after", metavar="B", help=RUN)

    fit = command("fit", "the severity and frequency candidates, without Prefect")
    fit.add_argument("--family", dest="severity.family", metavar="NAME", help="pin this severity family")
    fit.add_argument("--stage", dest="severity.stage", metavar="STAGE", help="pin a stage: its name or 1-5")
    fit.add_argument(
        "--above", dest="severity.threshold", type=float, metavar="U", help="pin the tail's threshold"
    )
    fit.add_argument(
        "--location",
        dest="severity.location",
        action="store_const",
        const=True,
        help="fit a location with each family",
    )
    add_reading_flags(fit)
    add_model_flags(fit)
    add_cell_flags(fit)

    history = command("history", "the capital at each past month end, from the losses known then")
    history.add_argument("--months", type=int, default=24, metavar="N", help="how many month ends (24)")
    history.add_argument("--output", "-o", type=Path, metavar="FILE", help="where to write the chart's page")
    add_reading_flags(history)
    add_model_flags(history)
    add_engine_flags(history)

    tail = command("tail", "the extreme-value study, without Prefect")
    tail.add_argument("--above", dest="tail.above", type=float, metavar="U", help="the tail's threshold")
    tail.add_argument(
        "--estimator", dest="tail.estimator", metavar="NAME", help="the fit that the plots show (mle)"
    )
    tail.add_argument("--block", dest="tail.block", choices=PERIODS[2:], help="the block of the maxima")
    tail.add_argument("--output", "-o", type=Path, metavar="FILE", help="where to write the page of plots")
    add_reading_flags(tail)
    add_model_flags(tail)
    add_engine_flags(tail)
    add_cell_flags(tail)
