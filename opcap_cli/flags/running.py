"""The commands that make a run."""

from opcap_cli.flags import STARTER, AddCommand
from opcap_cli.flags.model import add_engine_flags, add_model_flags
from opcap_cli.flags.reading import add_reading_flags


def add_commands(command: AddCommand) -> None:
    demo = command("demo", "generate a bank's book and run everything on it")
    demo.add_argument("--events", type=int, metavar="N", help="the size of the book (default: 456154)")
    demo.add_argument(
        "--forward",
        dest="looks_forward",
        action="store_true",
        help="with scenarios, external losses, control scores, insurance, a plan, drivers and limits",
    )
    add_model_flags(demo)
    add_engine_flags(demo)

    command("init", "write a commented opcap.toml, the folders and the input templates")

    check = command("check", "read, adjust and run the first two gates; nothing is archived")
    check.add_argument(
        "--against-history",
        action="store_true",
        help="also judge them as the extract that follows the history",
    )
    add_reading_flags(check)

    run = command("run", "the whole run, on exactly these files")
    run.add_argument("--accept", action="store_true", help="also make them the history, as the inbox would")
    run.add_argument("--by", metavar="NAME", help=STARTER)
    add_reading_flags(run)
    add_model_flags(run)
    add_engine_flags(run)
