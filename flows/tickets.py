"""What a cancelled run leaves behind: never an accepted extract."""

from flows import signing
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from warehouse.archive import Archive

CANCELLED = "The run was cancelled in Prefect."


def put_away_cancelled(home: Home, ticket_name: str | None, run_id: str | None = None) -> list[str]:
    """Reject the ticket, and withdraw its run if that was archived already. It needs the run lock."""
    inbox, news = Inbox(home), []
    for run in Archive(home).ledger().usable():
        if run.run_id == run_id or (ticket_name and run.ticket == ticket_name):
            reason = "It was cancelled just after it had been archived."
            signing.withdraw(home, run.run_id, "Prefect", reason, is_content_bad=False)
    name = ticket_name or ""
    if ticket := inbox.ticket(name) or inbox.closed(name, "accepted") or inbox.closed(name, "withdrawn"):
        news.append(
            f"{(ticket.original() or ticket.file).name} was not accepted, because its run was cancelled."
        )
        inbox.reject(ticket, f"{CANCELLED} Drop the file again to have it run.", None)
    return news
