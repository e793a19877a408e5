"""The commands of the service and the archive."""

from pathlib import Path

from opcap_cli.flags import RUN, AddCommand


def add_commands(command: AddCommand) -> None:
    serve = command("serve", "the Prefect server and UI, the monthly schedule and the inbox watcher")
    serve.add_argument("--port", dest="service.port", type=int, metavar="P", help="default: 4200")

    command("runs", "list the archived runs, newest first")
    command("show", "print an archived run").add_argument("run", metavar="RUN", help=RUN)

    report = command("report", "write an archived run's HTML report")
    report.add_argument("run", metavar="RUN", help=RUN)
    report.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="default: the home's reports folder"
    )

    export = command("export", "write an archived run's tables as xlsx, CSV or Parquet")
    export.add_argument("run", metavar="RUN", help=RUN)
    export.add_argument("--format", choices=("xlsx", "csv", "parquet"), help="default: xlsx")
    export.add_argument(
        "--output", "-o", type=Path, metavar="PATH", help="a file for xlsx, otherwise a folder"
    )

    replay = command("replay", "recompute a run from the warehouse alone and compare every figure")
    replay.add_argument("run", metavar="RUN", help=RUN)
