"""From files or the archive to the adjusted book."""

from pathlib import Path

from opcap.assessment.inputs import FinishedRun, RunInputs
from opcap.config.settings import Settings
from opcap.core.wording import counted
from opcap.extracts.extract import Extract
from opcap.extracts.increments import merge_increments
from opcap.extracts.reading import read_extract
from opcap.losses.book import Book
from opcap.losses.statistics import BookStatistics, describe
from opcap.regulatory.capital import check_currency
from tasks.stage import say, stage
from warehouse.archive import Archive


@stage("Read the extract")
def ingest(files: list[Path], settings: Settings) -> Extract:
    extract = read_extract(files, settings)
    for source in extract.sources:
        columns = ", ".join(f'{field} = "{header}"' for field, header in source.columns.items())
        say(f"{source.name}: {counted(source.rows, 'row')}; {columns}", aloud=True)
    return extract


@stage("Recall an earlier run")
def recall(archive: Archive, run_id: str) -> FinishedRun:
    say(f"Reading run {run_id} from the warehouse")
    return archive.completed(run_id)


@stage("Merge into the history")
def merge(history: Extract, increment: Extract) -> Extract:
    return merge_increments(history, increment)


@stage("Read prices and rates")
def gather_inputs(extract: Extract, settings: Settings) -> RunInputs:
    return RunInputs.read(extract, settings)


@stage("Adjust")
def adjust(inputs: RunInputs, settings: Settings) -> Book:
    book = inputs.book(settings)
    if inputs.regulatory:
        check_currency(inputs.regulatory, settings.regulatory, book)
    window = book.summary.window
    say(f"{counted(window.events, 'event')} in the window from {window.start} to {window.end}")
    return book


@stage("Describe the data")
def describe_book(book: Book) -> BookStatistics:
    return describe(book)
