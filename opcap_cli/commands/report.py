"""`opcap report`: an archived run's HTML report, written again from the warehouse."""

from opcap_cli.context import Context
from warehouse.archive import Archive
from warehouse.reports import write_report


def main(context: Context) -> int:
    archive = Archive(context.home)
    document = archive.document(context.args.run)
    path = write_report(archive, document, context.args.output).absolute()
    context.emit({"run_id": document["run_id"], "report": path}, [str(path)])
    return 0
