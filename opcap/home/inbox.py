"""The inbox: files wait until they are whole, queue as tickets, and end as accepted, rejected or duplicates.

All state is in folders and every step is a rename, so it survives a restart at any moment.
"""

import contextlib
import datetime as dt
import json
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from opcap.core.files import file_digest, write_text
from opcap.home.folders import Home
from opcap.tables.source import readable_name

_UNFINISHED = re.compile(
    r"^[.~#].*|.*~$|^(thumbs\.db|desktop\.ini)$"
    r"|.*\.(tmp|temp|part|partial|filepart|crdownload|download|lock|lck|swp|swx|bak|uploading)$",
    re.IGNORECASE,
)
_TICKET = re.compile(r"\d{8}T\d{12}-[0-9a-f]{16}")
_ACCEPTED = "was accepted by run "
#: How the news of a file ends if the file gets a run.
QUEUED = "is queued for a run."
#: A file's size and the time of its last change.
Stamp = tuple[int, int]


@dataclass(frozen=True)
class Ticket:
    """A queued extract. Its name is the time of arrival and the start of the content's hash."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def arrived(self) -> dt.datetime:
        return dt.datetime.strptime(self.name.partition("-")[0], "%Y%m%dT%H%M%S%f").replace(tzinfo=dt.UTC)

    @property
    def digest(self) -> str:
        return self.name.partition("-")[2]

    @property
    def file(self) -> Path:
        return _waiting_files(self.folder)[0]

    def original(self) -> Path | None:
        """The file, if it still has the content that arrived."""
        return next(
            (each for each in _waiting_files(self.folder) if file_digest(each)[:16] == self.digest), None
        )


@dataclass(frozen=True)
class Inbox:
    home: Home

    def look(self) -> dict[Path, Stamp]:
        stamps = {}
        for path in _waiting_files(self.home.inbox):
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                stamps[path] = status.st_size, status.st_mtime_ns
        return stamps

    def admit(
        self, earlier: Mapping[Path, Stamp], circumstances: str, valid_runs: Container[str] | None = None
    ) -> list[str]:
        """Queue the files unchanged since the `earlier` look, oldest first, and say what became of each.

        Content that was rejected before is tried again only under other `circumstances`. With
        `valid_runs`, the ids of the runs that exist and are not withdrawn, no other run's verdict counts.
        """
        now = self.look()
        settled = sorted(
            (path for path in now if now[path] == earlier.get(path)), key=lambda p: (now[p][1], p)
        )
        being_written = _open_for_writing() if settled else set()
        return [
            self.enqueue(path, circumstances, valid_runs)
            for path in settled
            if str(path.resolve()) not in being_written
        ]

    def queue(self) -> list[Ticket]:
        """Oldest first."""
        folders = sorted((self.home.inbox / "queued").glob("*"))
        return [
            Ticket(folder) for folder in folders if _TICKET.fullmatch(folder.name) and _waiting_files(folder)
        ]

    def queued_names(self) -> list[str]:
        """The queued files, for a reader that holds no lock and may see a ticket leave."""
        return [path.name for ticket in self.queue() for path in _waiting_files(ticket.folder)]

    def ticket(self, name: str) -> Ticket | None:
        return next((ticket for ticket in self.queue() if ticket.name == name), None)

    def count_attempt(self, ticket: Ticket) -> int:
        """Record that a run starts on this ticket, and return how many have."""
        counter = ticket.folder / ".attempts"
        attempts = int(counter.read_text()) + 1 if counter.exists() else 1
        write_text(counter, str(attempts))
        return attempts

    def accept(self, ticket: Ticket, run_id: str) -> None:
        self._remember(ticket, f"{_ACCEPTED}{run_id}", None, run_id)
        self._close(ticket, "accepted", f"Accepted by run {run_id}.")

    def reject(
        self, ticket: Ticket, reason: str, circumstances: str | None, run_id: str | None = None
    ) -> None:
        """Without `circumstances` the fault was not the file's, and the same content may be tried again."""
        if circumstances:
            outcome = "was rejected, and nothing that it depends on has changed"
            self._remember(ticket, outcome, circumstances, run_id)
        self._close(ticket, "rejected", reason)

    def closed(self, name: str, outcome: str) -> Ticket | None:
        """The "accepted", "rejected" or "withdrawn" ticket, if the file that arrived is still in it."""
        ticket = Ticket(self.home.inbox / outcome / name)
        return ticket if _TICKET.fullmatch(name) and ticket.original() else None

    def all_closed(self, outcome: str) -> list[Ticket]:
        """Oldest first."""
        folders = sorted((self.home.inbox / outcome).glob("*"))
        return [ticket for folder in folders if (ticket := self.closed(folder.name, outcome))]

    def withdraw(self, name: str, reason: str) -> None:
        """Move an accepted ticket on, so that `accepted/` holds only extracts that may be used again."""
        if ticket := self.closed(name, "accepted"):
            self._close(ticket, "withdrawn", reason)

    def accepted_by(self, digest: str) -> str | None:
        """The run that last accepted the content with this SHA-256."""
        outcome = self._memory(digest).get("outcome", "")
        return outcome.removeprefix(_ACCEPTED) if outcome.startswith(_ACCEPTED) else None

    def forget(self, digest: str) -> None:
        """Let the content with this SHA-256 start a run again."""
        self._memory_file(digest).unlink(missing_ok=True)

    def enqueue(self, path: Path, circumstances: str, valid_runs: Container[str] | None = None) -> str:
        """Move a whole file to the queue, or among the duplicates, and say which."""
        try:
            digest, problem = file_digest(path)[:16], None
        except OSError as error:
            digest, problem = (
                "0" * 16,
                f"It cannot be read: {error.strerror}. Correct that and drop it again.",
            )
        duplicate = self._seen(digest, circumstances, valid_runs)
        name = f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%S%f}-{digest}"
        outcome = "rejected" if problem else "duplicates" if duplicate else "queued"
        folder = self.home.inbox / outcome / name
        folder.mkdir(parents=True)
        path = path.rename(folder / readable_name(path))
        if reason := problem or (duplicate and f"No run was started: the same content {duplicate}."):
            write_text(_reason_file(path), f"{reason}\n")
            return f"{path.name}: {reason} It was moved to {folder}."
        return f"{path.name} {QUEUED}"

    def _seen(self, digest: str, circumstances: str, valid_runs: Container[str] | None) -> str | None:
        if any(ticket.digest == digest for ticket in self.queue()):
            return "is queued already"
        memory = self._memory(digest)
        run_id = memory.get("run_id") or self.accepted_by(digest)
        if not memory or (run_id and valid_runs is not None and run_id not in valid_runs):
            return None
        return memory["outcome"] if memory["circumstances"] in (None, circumstances) else None

    def _memory_file(self, digest: str) -> Path:
        return self.home.state / "seen" / digest[:16]

    def _memory(self, digest: str) -> dict[str, Any]:
        try:
            return json.loads(self._memory_file(digest).read_text())
        except FileNotFoundError:
            return {}

    def _remember(self, ticket: Ticket, outcome: str, circumstances: str | None, run_id: str | None) -> None:
        memory = {"outcome": outcome, "circumstances": circumstances, "run_id": run_id}
        write_text(self._memory_file(ticket.digest), json.dumps(memory))

    def _close(self, ticket: Ticket, outcome: str, reason: str) -> None:
        """A ticket that is closed again, by an override or a late cancel, keeps its earlier reasons."""
        is_new = ticket.folder.parent.name == "queued"
        name = (ticket.file if is_new else ticket.original() or ticket.file).name
        target = self.home.inbox / outcome / ticket.name
        target.parent.mkdir(exist_ok=True)
        ticket.folder.rename(target)
        (target / ".attempts").unlink(missing_ok=True)
        reasons = _reason_file(target / name)
        earlier = reasons.read_text(encoding="utf-8") if reasons.exists() else ""
        write_text(reasons, f"{earlier}{reason}\n")


def is_unfinished(name: str) -> bool:
    """Whether this is the name of a hidden, lock or temporary file."""
    return bool(_UNFINISHED.fullmatch(name))


def _waiting_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_file() and not is_unfinished(path.name))


def _reason_file(path: Path) -> Path:
    return path.with_name("reason.txt" if path.name != "reason.txt" else "reason-2.txt")


def _open_for_writing() -> set[str]:
    """The files that local programs have open to write, as far as the system shows them."""
    return {
        file.path
        for process in psutil.process_iter(["open_files"])
        for file in process.info["open_files"] or ()
        if getattr(file, "mode", "w") != "r"
    }
