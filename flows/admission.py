"""What the inbox needs to know of the settings and the archive to tell a duplicate from a new try."""

from opcap.assessment.circumstances import circumstances
from opcap.config.settings import Settings
from opcap.home.folders import Home
from warehouse.archive import Archive


def admission(home: Home, settings: Settings) -> tuple[str, set[str]]:
    """The circumstances under which an extract is judged now, and the runs whose verdicts still hold.

    A rejected file is tried again only if the circumstances differ. They are the hash of the settings and
    the withdrawn runs, since an extract may have been stopped for differing from a bad one.
    """
    ledger = Archive(home).ledger()
    valid_runs = {run.run_id for run in ledger.archived}.difference(ledger.withdrawn)
    return " ".join([circumstances(home, settings), *ledger.withdrawn]), valid_runs
