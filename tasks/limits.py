"""Giving up on a stage: when it is over its time limit, or when its run is cancelled.

Python cannot stop a thread, and Prefect's own timeout cannot interrupt one that is waiting. So the work runs
in a thread of its own, which the task can leave behind and which ends with the process.
"""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import TypeVar

from opcap.core.errors import OpcapError, ServiceError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Limits:
    seconds: float
    _abandoned: threading.Event = field(default_factory=threading.Event)

    def abandon(self) -> None:
        """Have every stage that is at work give up at once."""
        self._abandoned.set()

    def call(self, name: str, work: Callable[[], Result]) -> Result:
        outcome: Future[Result] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        deadline = time.monotonic() + self.seconds
        threading.Thread(target=contextvars.copy_context().run, args=(attempt,), daemon=True).start()
        while not wait([outcome], timeout=0.2).done:
            if self._abandoned.is_set():
                raise OpcapError(f'The stage "{name}" was abandoned, because its run is ending.')
            if time.monotonic() > deadline:
                raise ServiceError(
                    f'The stage "{name}" took longer than {self.seconds:g} seconds and was given up. Look '
                    "for "
                    "a hung share, database or cluster; if it only needs more time, raise "
                    "service.stage_limit_seconds."
                )
        return outcome.result()


_CURRENT: contextvars.ContextVar[Limits | None] = contextvars.ContextVar("stage_limits", default=None)


@contextlib.contextmanager
def stage_limits(seconds: float) -> Iterator[Limits]:
    """The limits of the stages that are started inside the block, unless an outer block has set them."""
    if outer := _CURRENT.get():
        yield outer
        return
    token = _CURRENT.set(limits := Limits(seconds))
    try:
        yield limits
    finally:
        limits.abandon()
        _CURRENT.reset(token)


def within_limits(name: str, work: Callable[[], Result]) -> Result:
    limits = _CURRENT.get()
    return limits.call(name, work) if limits else work()
