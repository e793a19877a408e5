"""From the source to the inbox's queue. From there on, a fetched extract is like any other."""

import contextlib
import json
import shutil
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from flows.admission import admission
from flows.locks import holding, inbox_lock, source_lock
from flows.sources.database import run_query
from flows.sources.folder import RemoteFile, RemoteFolder
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.core.files import file_digest, storage_error, write_text
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from warehouse.archive import Archive

QUERY_FILE = "source-query.parquet"


def fetch_now(home: Home, settings: Settings) -> list[str]:
    """Queue whatever is new at the source, and say what became of it."""
    if settings.source.url:
        return _fetch_query(home, settings)
    news, unsettled = poll_folder(home, settings, ())
    if unsettled:
        time.sleep(settings.service.settle_seconds)
        news, _ = poll_folder(home, settings, unsettled)
    return news or ["The source folder has no new file."]


def poll_folder(
    home: Home, settings: Settings, earlier: Collection[RemoteFile]
) -> tuple[list[str], list[RemoteFile]]:
    """Queue the new files that the `earlier` poll saw just so. Returns the news, and the files left."""
    memory = home.state / "fetched.json"
    with _scratch(home) as scratch, RemoteFolder(settings.source) as folder:
        fetched = json.loads(memory.read_text()) if memory.exists() else {}
        waiting = [file for file in folder.listing() if fetched.get(file.path) != file.version]
        news = []
        # A later file must not overtake one that is still being written: increments go in order.
        while waiting and waiting[0] in earlier:
            file = waiting.pop(0)
            folder.download(file, scratch / file.name)
            with holding(inbox_lock(home)):
                news.append(_queued(home, settings, scratch / file.name))
                fetched[file.path] = file.version
                write_text(memory, json.dumps(fetched))
    return news, waiting


def _fetch_query(home: Home, settings: Settings) -> list[str]:
    """Queue the query's result. Raises if it is an extract that was rejected or withdrawn."""
    inbox, memory = Inbox(home), home.state / "queried"
    with _scratch(home) as scratch:
        run_query(settings.source, file := scratch / QUERY_FILE)
        with holding(inbox_lock(home)):
            digest, ledger = file_digest(file), Archive(home).ledger()
            accepted_by = inbox.accepted_by(digest)
            if accepted_by in {run.run_id for run in ledger.runs if run.is_history}:
                if not memory.exists() or memory.read_text() == digest or ledger.history()[-1] == accepted_by:
                    return [f"The source gives the same rows as for run {accepted_by}."]
                # The database has gone back to an earlier state, and the history must follow it.
                inbox.forget(digest)
            news = _queued(home, settings, file)
            write_text(memory, digest)
            if not any(digest.startswith(ticket.digest) for ticket in inbox.queue()):
                raise InputError(f"{news} Correct the rows at the source.")
    zone = settings.source.timezone or "the database's own time zone; source.timezone sets another"
    return [news, f"Timestamps with a time zone are dated in {zone}."]


def _queued(home: Home, settings: Settings, file: Path) -> str:
    """Queue a fetched file, unless it was withdrawn: only a person may bring such an extract back."""
    inbox = Inbox(home)
    if (run_id := inbox.accepted_by(file_digest(file))) in Archive(home).ledger().withdrawn:
        return f"The source still gives the extract that was withdrawn with run {run_id}; it is left out."
    return f"From the source: {inbox.enqueue(file, *admission(home, settings))}"


@contextlib.contextmanager
def _scratch(home: Home) -> Iterator[Path]:
    """A folder that the inbox ignores, on the inbox's own file system. One fetch runs at a time."""
    folder = home.inbox / ".fetching.partial"
    with holding(source_lock(home)):
        try:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            yield folder
        except OSError as error:
            raise storage_error(folder, error) from error
        finally:
            shutil.rmtree(folder, ignore_errors=True)
