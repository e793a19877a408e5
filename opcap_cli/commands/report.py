"""`opcap report`: an archived run's HTML report, written again from the warehouse."""

from opcap.core.files import write_text
from opcap.report import render_run
from opcap_cli.context import Context
from warehouse.archive import Archive
from warehouse.record import with_record


def main(context: Context) -> int:
    archive = Archive(context.home)
    document = with_record(archive, archive.document(context.args.run))
    path = (context.args.output or context.home.report(document["run_id"])).absolute()
    write_text(path, render_run(document))
    context.emit({"run_id": document["run_id"], "report": path}, [str(path)])
    return 0
