"""What `opcap regulatory` and `opcap returns` take from an archived run."""

from opcap.assessment.finished import FinishedRun
from opcap.core.notes import Note
from opcap.losses.book import Book
from opcap.regulatory.settings import RegulatorySettings
from opcap_cli.context import Context


def settings_for_run(context: Context, run: FinishedRun) -> RegulatorySettings:
    """The run's own, except those that are stated now."""
    now = context.settings.regulatory
    return run.settings.regulatory.model_copy(
        update={name: getattr(now, name) for name in now.model_fields_set}
    )


def archived_book(run: FinishedRun) -> tuple[Book, list[Note]]:
    """The run's book with each posting on its own date, whichever rule the run itself used."""
    book = run.inputs.book(run.settings.model_copy(update={"posting_dates": "own"}))
    postings = run.inputs.extract.postings
    if run.format > 1:
        return book, []
    is_simple = (
        not postings["event_id"].dropna().duplicated().any() and not postings["insurance_recovery"].count()
    )
    is_simple &= run.settings.start is None and not any(
        "provision" in one.columns for one in run.inputs.extract.sources
    )
    text = (
        f"Run {run.run_id} was made by an earlier release. Its loss component is worked out anew here, with "
        "each posting in its own year, and may differ from the archived one. That release kept no provisions "
        "or dates of recoveries, and took a net amount as before insurance: if the extract has those, run it "
        "again."
    )
    return book, [] if is_simple else [Note("earlier_release", text)]
