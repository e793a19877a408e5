"""The commands of the service and the archive."""

import datetime as dt
from pathlib import Path

from opcap_cli.flags import RUN, STARTER, AddCommand

_DECISIONS = {
    "approve": "make a completed run the official figure of its as-of month",
    "withdraw": "take a run, and the extract that it accepted, out of the history",
    "override": "run a stopped run's extract again, past the checks that stopped it",
    "freeze": "have later runs use this run's model",
    "unfreeze": "have later runs fit their own model again",
}


def add_commands(command: AddCommand) -> None:
    serve = command("serve", "the Prefect server and UI, the monthly schedule and the inbox watcher")
    serve.add_argument("--port", dest="service.port", type=int, metavar="P", help="default: 4200")

    command("status", "the service, the inbox, the history, the official figure and the next monthly run")
    monthly = command(
        "monthly", "the monthly run, now: fetch from the source, then run on the accepted history"
    )
    monthly.add_argument("--by", metavar="NAME", help=STARTER)

    for name, summary in _DECISIONS.items():
        decision = command(name, summary)
        if name != "unfreeze":
            decision.add_argument("run", metavar="RUN", help=RUN)
        decision.add_argument("--by", required=True, metavar="NAME", help="who decides, for the record")
        decision.add_argument(
            "--reason", required=name != "approve", metavar="TEXT", help="why, for the record"
        )
        if name == "freeze":
            decision.add_argument(
                "--until",
                type=dt.date.fromisoformat,
                metavar="DATE",
                help="after this day, runs call for a recalibration",
            )

    command("runs", "list the archived runs, newest first")
    command("show", "print an archived run").add_argument("run", metavar="RUN", help=RUN)

    events = command("events", "the events behind a run's figure, largest first, with their files and rows")
    events.add_argument("run", metavar="RUN", help=RUN)
    events.add_argument("--business-line", metavar="NAME", help="only the losses of this business line")
    events.add_argument("--event-type", metavar="NAME", help="only the losses of this event type")
    events.add_argument("--top", type=int, metavar="N", help="default: 20 on the terminal, and all in JSON")

    report = command("report", "write an archived run's HTML report")
    report.add_argument("run", metavar="RUN", help=RUN)
    report.add_argument("--short", action="store_true", help="the committee's paper, on two pages")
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

    backup = command("backup", "write the whole home to one file, also while the service runs")
    backup.add_argument("file", type=Path, metavar="FILE", help="the zip file to write")
    restore = command("restore", "verify a backup and unpack it as the home")
    restore.add_argument("file", type=Path, metavar="FILE", help="a file that `opcap backup` wrote")
    restore.add_argument(
        "--replace",
        "--force",
        action="store_true",
        help="first move what is in the home to its backups folder",
    )
