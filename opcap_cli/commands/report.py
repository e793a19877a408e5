"""`opcap report`: an archived run's HTML report or committee paper, written again from the warehouse."""

from opcap_cli.context import Context
from warehouse.archive import Archive
from warehouse.reports import write_report


def main(context: Context) -> int:
    archive = Archive(context.home)
    document = archive.document(context.args.run)
    path = write_report(archive, document, context.args.output, is_short=context.args.short).absolute()
    context.emit({"run_id": document["run_id"], "report": path}, [str(path)])
    return 0
