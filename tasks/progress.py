"""Telling the terminal and the run's log how far a long stage has come."""

import time
from collections.abc import Callable, Iterable
from contextvars import ContextVar

from opcap.core.parallel import Result

QUIET_SECONDS = 5.0
#: Takes a line on the progress of the stage that is at work.
TELL: ContextVar[Callable[[str], None] | None] = ContextVar("tell", default=None)


def with_progress(results: Iterable[Result], total: int) -> list[Result]:
    """Collect the results as they come, and every few seconds tell how many there are."""
    done, told, tell = [], time.monotonic(), TELL.get()
    for result in results:
        done.append(result)
        if tell and len(done) < total and time.monotonic() - told > QUIET_SECONDS:
            tell(f"{len(done):,} of {total:,} parts")
            told = time.monotonic()
    return done
