"""`opcap describe`: the descriptive statistics of the losses, by line, type, cell and year."""

from opcap.core.jsonable import to_jsonable
from opcap.losses.statistics import describe
from opcap.report.tables.losses import summaries
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.text import described


def main(context: Context) -> int:
    book = gated_book(context)
    statistics = to_jsonable(describe(book))
    lines = [
        f"Amounts{f' in {book.currency}' if book.currency else ''}, {book.start} to {book.as_of}",
        "k: thousand, m: million, bn: billion. The mean's interval is at 95%. Counts are of whole periods.",
        *described([*summaries(statistics, "amounts"), *summaries(statistics, "counts")]),
    ]
    warnings = [note.text for note in book.notes if note.level != "info"]
    context.emit({**statistics, "currency": book.currency, "warnings": warnings}, lines)
    return 0
