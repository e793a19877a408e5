"""The `opcap` command: parse, dispatch, and turn deliberate errors into exit statuses."""

import importlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from opcap.core.errors import FitError, GateStopped, InputError, OpcapError
from opcap.core.importing import without_collecting
from opcap_cli.parser import parse
from opcap_cli.text import printable

if TYPE_CHECKING:
    from opcap_cli.context import Context


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(argv)
    # A threaded BLAS sums in an order that depends on the cores, and the work is already spread over them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    from opcap_cli.context import Context

    try:
        with without_collecting():
            command = importlib.import_module(f"opcap_cli.commands.{args.command.replace('-', '_')}")
        context = Context(args)
        _protect_home(context)
        return command.main(context)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OpcapError, OSError) as error:
        print(f"opcap: {printable(str(error))}", file=sys.stderr)
        if args.json:
            print(json.dumps({"error": str(error)}))
        return 3 if isinstance(error, GateStopped) else 2 if isinstance(error, InputError | FitError) else 1
    except KeyboardInterrupt:
        print("opcap: interrupted", file=sys.stderr)
        return 130


def _protect_home(context: "Context") -> None:
    """Before any command: finish an interrupted restore, and refuse an output that would do harm."""
    if context.home.restore_journal.exists():
        from opcap_cli.commands.restore import finish_interrupted

        finish_interrupted(context)
    arguments = dict(vars(context.args))
    if output := arguments.pop("output", None) or arguments.pop("out", None):
        from opcap_cli.home_files import check_output

        values = (
            each for value in arguments.values() for each in (value if isinstance(value, list) else [value])
        )
        check_output(context.home, output, [each for each in values if isinstance(each, Path)])
