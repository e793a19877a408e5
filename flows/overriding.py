"""Finding what a stopped run ran on, so that an override runs on exactly that."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from opcap.config.loading import load_settings, validated
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.core.files import storage_error
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Ticket
from opcap.tables.source import read_bytes
from warehouse.archive import Archive
from warehouse.ledger import RunSummary


def keep_files(home: Home, run_id: str, files: Sequence[Path]) -> None:
    """Copy a stopped run's files into the home, since their owner may change or move them."""
    for number, file in enumerate(files):
        folder = home.stopped / run_id / f"{number:04}"
        try:
            folder.mkdir(parents=True)
            (folder / file.name).write_bytes(read_bytes(file))
        except (OSError, InputError) as error:
            # An override must never run on a part of them.
            shutil.rmtree(folder.parent, ignore_errors=True)
            raise storage_error(folder, error) if isinstance(error, OSError) else error from None


def losses_of(archive: Archive, stopped: RunSummary) -> tuple[list[Path], Ticket | None]:
    """Its files, and its ticket if it had one. There are no files if it ran on the history."""
    home, ledger = archive.home, archive.ledger()
    if stopped.ticket:
        ticket = Inbox(home).closed(stopped.ticket, "rejected")
        if not (ticket and (file := ticket.original())):
            raise InputError(
                f"The extract of run {stopped.run_id} is no longer in "
                f"{home.inbox / 'rejected' / stopped.ticket} as it arrived. Drop the file in the inbox "
                "again, and override that run if it stops."
            )
        return [file], ticket
    if files := sorted((home.stopped / stopped.run_id).glob("*/*")):
        return files, None
    provenance = ledger.provenance[stopped.run_id]
    if provenance.extracts or not provenance.built_on:
        raise InputError(
            f"The files of run {stopped.run_id} are not in {home.stopped}. Run them again, and override "
            "that run."
        )
    if ledger.history() != [
        each for each in provenance.built_on if ledger.archived[ledger.position(each)].is_history
    ]:
        raise InputError(
            f"The history has changed since run {stopped.run_id}. Start a new run with `opcap monthly`, "
            "and override that one if it stops."
        )
    return [], None


def settings_of(archive: Archive, stopped: RunSummary) -> Settings:
    """The service's runs take opcap.toml as it is now; any other keeps the flags that it was given."""
    if stopped.origin in ("inbox", "monthly"):
        return load_settings(archive.home)
    details = archive.document(stopped.run_id)["details"]
    stated = dict(details["settings"])
    if stated["amount_unit"] == 1 and not details.get("stated_unit"):
        del stated["amount_unit"]  # It was only the default, so the history's unit applies.
    return validated(stated, f"of run {stopped.run_id}")
