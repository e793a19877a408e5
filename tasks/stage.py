"""What all tasks share: progress, retries of passing faults, and no caching of their large arguments."""

import errno
import functools
import logging
import time
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from opcap.errors import OpcapError
from tasks import PROGRESS_LOGGER
from warehouse.connection import Busy

P = ParamSpec("P")
R = TypeVar("R")

#: What a network share or a busy machine gives now and not a moment later.
_PASSING = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.EHOSTDOWN}

progress = logging.getLogger(PROGRESS_LOGGER)
progress.propagate = False
progress.addHandler(logging.NullHandler())


def stage(name: str) -> Callable[[Callable[P, R]], Task[P, R]]:
    """Make a function a task with this name in the UI and on the terminal."""

    def decorate(function: Callable[P, R]) -> Task[P, R]:
        @functools.wraps(function)
        def timed(*args: P.args, **kwargs: P.kwargs) -> R:
            started = time.perf_counter()
            result = function(*args, **kwargs)
            progress.info("%s: done in %.1f s", name, time.perf_counter() - started)
            return result

        return task(
            name=name,
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=2,
            retry_delay_seconds=[2, 10],
            retry_condition_fn=_failed_in_passing,
        )(timed)

    return decorate


def say(text: str, level: int = logging.INFO, *, aloud: bool = False) -> None:
    """Write to the run's log in the UI; `aloud` also on the terminal."""
    get_run_logger().log(level, "%s", text)
    if aloud:
        progress.log(level, "%s", text)


def is_passing(error: BaseException | None) -> bool:
    """Whether the error, or one that caused it, may be gone at the next try."""
    if error is None:
        return False
    is_transient = isinstance(error, Busy | ConnectionError | TimeoutError)
    return is_transient or getattr(error, "errno", None) in _PASSING or is_passing(error.__cause__)


def _failed_in_passing(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_passing(state.data)


def _without_traceback(record: logging.LogRecord) -> bool:
    """A deliberate error says all in its message, and a traceback would bury that in the UI."""
    if record.exc_info and isinstance(record.exc_info[1], OpcapError):
        record.msg, record.args, record.exc_info = str(record.exc_info[1]), (), None
    return True


logging.getLogger("prefect.task_runs").addFilter(_without_traceback)
