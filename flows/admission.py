"""What the inbox needs to know of the settings and the archive to tell a duplicate from a new try."""

from opcap.assessment.circumstances import circumstances
from opcap.config.settings import Settings
from opcap.home.folders import Home
from warehouse.archive import Archive


def admission(home: Home, settings: Settings) -> tuple[str, set[str]]:
    """The circumstances under which an extract is judged now, and the runs whose verdicts still stand.

    A withdrawal changes the circumstances: an extract may have been stopped for differing from a bad one.
    """
    ledger = Archive(home).ledger()
    withdrawn = set(ledger.withdrawn)
    standing = {run.run_id for run in ledger.runs if run.run_id not in withdrawn}
    return " ".join([circumstances(home, settings), *ledger.withdrawn]), standing
