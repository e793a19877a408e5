"""The watcher: it queues whole files and announces them one at a time, so that they run in order.

It also polls the source folder, starts a monthly run that was cut off again, and archives what is pending.
"""

import contextlib
import contextvars
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from prefect import flow
from prefect.events import emit_event
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from flows.admission import admission
from flows.cancelling import put_away_cancelled, settle_late_cancels
from flows.deployments import EXTRACT_ARRIVED, INBOX_RESOURCE, NEW_EXTRACT, WATCH_MINUTES, WATCHER
from flows.flow_runs import declare_ended, delete, flow_runs, is_dead, is_due, is_ticket_cancelled
from flows.forms import Hidden
from flows.locks import holding, inbox_lock, is_held, run_lock, source_lock
from flows.notifying import block_slug, notify, send
from flows.recovery import repeat_cut_off_runs
from flows.showing import leave_trace, tag_runs
from flows.sources.fetching import poll_folder
from flows.sources.folder import RemoteFile
from opcap.config.loading import existing_home, load_settings
from opcap.core.errors import OpcapError, ServiceError
from opcap.core.files import write_text
from opcap.home.folders import Home
from opcap.home.inbox import QUEUED, Inbox, Stamp, Ticket
from tasks.stage import say
from warehouse.archive import Archive
from warehouse.connection import Busy
from warehouse.pending import is_anything_pending
from warehouse.reports import refresh_reports

#: An announcement that has led to no living run by then is made again.
ANNOUNCE_AGAIN_SECONDS = 60
LOOK_SECONDS = 1
#: The looks between two questions to Prefect about the monthly runs.
_SLOW_LOOKS = 5
#: A scheduled watch ends this long before the next, which would be cancelled if it met this one.
_HANDOVER_SECONDS = 45


@flow(name="opcap-inbox", flow_run_name="inbox")
def watch_inbox(home: Hidden[str | None] = None, keep_watching: bool = False) -> None:
    """Look at the inbox, and queue the files that have stopped changing.

    Args:
        keep_watching: Go on until the next scheduled watch is due.
    """
    watcher = Watcher(existing_home(home), say)
    if not keep_watching:
        watcher.look_twice()
        return
    # While the worker was down the server went on scheduling watches, and this one stands for them all.
    for run in filter(is_due, flow_runs(WATCHER, "SCHEDULED")):
        if run.auto_scheduled:
            delete(run)
    period = WATCH_MINUTES * 60
    watcher.watch(period - (time.time() + _HANDOVER_SECONDS) % period)


class Watcher:
    """Checks the inbox every second. An error in one check does not stop the next; the files just wait."""

    def __init__(self, home: Home, tell: Callable[[str], None], settle_seconds: float | None = None) -> None:
        self._home, self._tell, self._settle_seconds = home, tell, settle_seconds
        self._looks: deque[tuple[float, dict[Path, Stamp]]] = deque()
        self._unsettled: list[RemoteFile] = []
        self._troubles: dict[str, str] = {}
        self._settled_cancels: set[str] = set()
        #: When the warehouse and `pending/` had last changed, as of the last tagging.
        self._tagged_at: list[int] | None = None

    def watch(self, seconds: float = math.inf) -> None:
        deadline, ended = time.monotonic() + seconds, threading.Event()
        # A slow download must not hold up the inbox.
        poll = threading.Thread(target=contextvars.copy_context().run, args=(self._poll, ended), daemon=True)
        poll.start()
        looks = 0
        try:
            while time.monotonic() < deadline:
                self._attempt("inbox", self._look)
                if looks % _SLOW_LOOKS == 0:
                    self._attempt("monthly run", lambda: repeat_cut_off_runs(self._home))
                    self._attempt("archive", self._archive_pending)
                    self._attempt("list of runs", self._follow_archive)
                looks += 1
                time.sleep(LOOK_SECONDS)
        finally:
            ended.set()
        poll.join()

    def look_twice(self) -> None:
        """Check the inbox twice, the settling time apart. An error is notified at once, and raised."""
        try:
            settings = load_settings(self._home)
            if settings.source.folder:
                self._fetch()
            if (earlier := Inbox(self._home).look()) or self._unsettled:
                time.sleep(settings.service.settle_seconds)
            for news in [*(self._fetch() if self._unsettled else ()), *tend(self._home, earlier)]:
                self._tell(news)
        except OpcapError as error:
            self._notify("inbox", " ".join(str(error).split()))
            raise

    def _look(self) -> list[str]:
        settle_seconds = load_settings(self._home).service.settle_seconds
        block_slug(self._home)
        earlier: dict[Path, Stamp] = {}
        while self._looks and time.monotonic() - self._looks[0][0] >= (
            self._settle_seconds or settle_seconds
        ):
            earlier = self._looks.popleft()[1]
        self._looks.append((time.monotonic(), Inbox(self._home).look()))
        # Between two settled looks the last one stands in, so that a lasting trouble shows at every look.
        if earlier:
            self._looks.appendleft((-math.inf, earlier))
        return tend(self._home, earlier)

    def _poll(self, ended: threading.Event) -> None:
        last = -math.inf
        while not ended.is_set():
            try:
                source = load_settings(self._home).source
            except OpcapError:
                source = None
            if source and source.folder and time.monotonic() - last >= source.poll_seconds:
                self._attempt("source", self._fetch)
                last = time.monotonic()
            ended.wait(LOOK_SECONDS)

    def _fetch(self) -> list[str]:
        news, self._unsettled = poll_folder(self._home, load_settings(self._home), self._unsettled)
        trace_files_without_a_run(news)
        return news

    def _archive_pending(self) -> Iterator[str]:
        if is_anything_pending(self._home) and not is_held(run_lock(self._home)):
            with holding(run_lock(self._home)):
                try:
                    Archive(self._home).flush(wait=0)
                except Busy:
                    return
            yield "What was waiting is now in the warehouse."

    def _follow_archive(self) -> Iterator[str]:
        """Catch the tags and the reports up with what the command line, or a killed process, has archived."""
        home = self._home
        yield from settle_late_cancels(home, self._settled_cancels)
        changed_at = [each.stat().st_mtime_ns for each in (home.warehouse, home.pending) if each.exists()]
        if changed_at != self._tagged_at and not is_held(run_lock(home)):
            with holding(run_lock(home)):
                ledger = Archive(home).ledger()
                yield from refresh_reports(Archive(home), ledger)
            tag_runs(ledger)
            self._tagged_at = changed_at

    def _attempt(self, part: str, work: Callable[[], Iterable[str]]) -> None:
        """Do one job. Its error is logged once, and notified if it recurs, unlike a half-saved file's."""
        try:
            for news in work():
                self._tell(news)
        except Exception as error:
            trouble = " ".join((str(error) or repr(error)).split())
            if self._troubles.get(part) != trouble:
                self._tell(f"The watcher will keep trying: {trouble}")
            if part in self._troubles:
                self._notify(part, trouble)
            self._troubles[part] = trouble
        else:
            if self._troubles.pop(part, None):
                self._tell(f"The trouble with the {part} is over.")
            (self._home.troubles / part).unlink(missing_ok=True)

    def _notify(self, part: str, trouble: str) -> None:
        """Notify of an error once for as long as it lasts, across restarts. `opcap status` shows it."""
        memory = self._home.troubles / part
        try:
            if not memory.exists() or (part == "inbox" and memory.read_text(encoding="utf-8") != trouble):
                write_text(memory, trouble)
                with contextlib.suppress(Exception):
                    leave_trace(watch_inbox, Failed(message=f"The {part} is stalled. {trouble}"))
                body = f"{trouble}\n\nHome: {self._home.root}\nIn Prefect: {get_current_settings().ui_url}"
                send(self._home, f"the {part} is stalled", body)
        except ServiceError as error:
            self._tell(str(error))
        except OpcapError:
            # On a full disk it cannot be remembered, and would be sent again at every look.
            pass


def tend(home: Home, earlier: Mapping[Path, Stamp]) -> list[str]:
    """Queue the files unchanged since the `earlier` look, and see that the oldest ticket gets its run."""
    inbox = Inbox(home)
    with holding(inbox_lock(home)):
        is_settled = bool(earlier.items() & inbox.look().items())
        news = inbox.admit(earlier, *admission(home, load_settings(home))) if is_settled else []
    trace_files_without_a_run(news)
    # A monthly run that is fetching from the source runs the queue itself.
    if not (queue := inbox.queue()) or is_held(source_lock(home)):
        return news
    if not is_held(run_lock(home)) and is_ticket_cancelled(queue[0]):
        with holding(run_lock(home)):
            return news + put_away_cancelled(home, queue[0].name)
    # A long run may have been cancelled, or have ended, since the queue was read.
    if _is_due(home, queue[0]) and not is_ticket_cancelled(queue[0]) and queue[0].folder.exists():
        write_text(announcement_file(home), queue[0].name)
        resource = {"prefect.resource.id": INBOX_RESOURCE, "prefect.resource.name": "inbox"}
        emit_event(EXTRACT_ARRIVED, resource, payload={"ticket": queue[0].name})
    return news


def trace_files_without_a_run(news: Iterable[str]) -> None:
    """A duplicate, or a file that cannot be read, shows in the UI as a skipped run of the inbox."""
    for text in news:
        if not text.endswith(QUEUED):
            with contextlib.suppress(Exception):
                leave_trace(watch_inbox, Completed(name="Skipped", message=text))


def announcement_file(home: Home) -> Path:
    return home.state / "announced"


def _is_due(home: Home, ticket: Ticket) -> bool:
    announced = announcement_file(home)
    if announced.exists() and announced.read_text() == ticket.name:
        waited = time.time() - announced.stat().st_mtime
        if waited < ANNOUNCE_AGAIN_SECONDS:
            return False
    runs = flow_runs(NEW_EXTRACT, "SCHEDULED", "PENDING", "RUNNING")
    dead = [declare_ended(run) for run in runs if is_dead(home, run)]
    for run in dead:
        if run.state:
            notify(None, run, run.state)
    return len(dead) == len(runs)
