"""The commands that work on a stated or changed model."""

from pathlib import Path

from opcap_cli.flags import AddCommand
from opcap_cli.flags.model import add_engine_flags, add_seed_flag


def add_commands(command: AddCommand) -> None:
    aggregate = command("aggregate", "the yearly loss of one stated model")
    aggregate.add_argument("model", type=Path, metavar="MODEL.json")
    aggregate.add_argument(
        "--level", type=float, action="append", metavar="P", help="repeatable, as in 0.999"
    )
    add_seed_flag(aggregate)
    add_engine_flags(aggregate)
