"""The command line. It imports nothing heavy, so that `--help` answers at once."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from opcap import __version__
from opcap_cli.flags import forward, modelling, operating, reading, regulatory, running


class UsageError(Exception):
    """The words of the command cannot be understood; `parser` is that of the command."""

    def __init__(self, parser: argparse.ArgumentParser, message: str) -> None:
        super().__init__(message)
        self.parser = parser


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(self, message)


def parse(argv: Sequence[str] | None = None) -> argparse.Namespace:
    """The arguments. Bad usage ends the program with status 2, under `--json` with `{"error": …}` too."""
    words = sys.argv[1:] if argv is None else list(argv)
    try:
        args = build_parser().parse_args(words)
    except UsageError as error:
        if "--json" in words:
            print(json.dumps({"error": str(error)}))
        argparse.ArgumentParser.error(error.parser, str(error))
    args.set = [*args.set_before, *args.set]
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="opcap",
        description="Operational-risk capital from loss extracts. Start with: opcap demo",
        epilog="Exit status: 0 done, 1 a fault or an unequal replay, 2 bad usage or input, 3 stopped.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"opcap {__version__}")
    # A command's own values replace those given before it, so those are collected apart.
    _common(parser, "set_before")
    parser.set_defaults(home=None, config=None, json=False, set=[], set_before=[])
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        _common(added, "set")
        return added

    for subject in (running, reading, operating, modelling, forward, regulatory):
        subject.add_commands(command)
    return parser


def _common(parser: argparse.ArgumentParser, settings: str) -> None:
    """These may stand before or after the command, so an absent one must not hide the other's value."""
    group = parser.add_argument_group("general", argument_default=argparse.SUPPRESS)
    group.add_argument("--home", type=Path, metavar="DIR", help="default: $OPCAP_HOME, else ./opcap-home")
    group.add_argument("--config", type=Path, metavar="FILE", help="default: opcap.toml in the home")
    group.add_argument("--json", action="store_true", help="print one JSON document")
    group.add_argument(
        "--set",
        dest=settings,
        action="append",
        metavar="KEY=VALUE",
        help="any setting, as in gates.min_events=10",
    )
