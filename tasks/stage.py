"""What all tasks share: progress, retries of transient faults, and no caching of their large arguments."""

import errno
import functools
import logging
import time
from collections.abc import Callable
from contextlib import nullcontext
from threading import Semaphore
from typing import Any, Generic, ParamSpec, TypeVar

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture

from opcap.core.errors import OpcapError
from tasks import PROGRESS_LOGGER
from tasks.limits import within_limits
from tasks.memory import release_memory
from tasks.progress import TELL
from warehouse.connection import Busy

P = ParamSpec("P")
R = TypeVar("R")

#: The errors of a network share or a busy machine that a second try may not meet.
_TRANSIENT = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.EHOSTDOWN}

progress = logging.getLogger(PROGRESS_LOGGER)
progress.propagate = False
progress.addHandler(logging.NullHandler())


class Stage(Generic[P, R]):
    """A function that runs as a Prefect task, under this name in the UI and on the terminal.

    Prefect walks every argument of a task, which is slow for large results, and draws an edge for each
    object it has seen before, which makes the graph unreadable. So the task gets one sealed call, and the
    flow states the edges with `after`.
    """

    def __init__(
        self, name: str, function: Callable[P, R], *, is_limited: bool = True, turns: Semaphore | None = None
    ) -> None:
        def timed(call: Callable[[], R]) -> R:
            TELL.set(lambda text: say(f"{name}: {text}", aloud=True))
            with turns or nullcontext():
                started = time.perf_counter()
                result = within_limits(name, call) if is_limited else call()
                release_memory()
            progress.info("%s: done in %.1f s", name, time.perf_counter() - started)
            return result

        self._function = function
        self._task = task(
            name=name,
            task_run_name=name,
            description=function.__doc__,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=2,
            retry_delay_seconds=[2, 10],
            retry_condition_fn=_should_retry,
        )(timed)

    def after(self, *earlier: PrefectFuture[Any] | None) -> Callable[P, PrefectFuture[R]]:
        """Submits the stage, to start once the earlier ones have completed."""

        def submit(*args: P.args, **kwargs: P.kwargs) -> PrefectFuture[R]:
            call = functools.partial(self._function, *args, **kwargs)
            return self._task.submit(call, wait_for=[each for each in earlier if each], return_state=False)

        return submit


def stage(name: str, *, is_limited: bool = True) -> Callable[[Callable[P, R]], Stage[P, R]]:
    return lambda function: Stage(name, function, is_limited=is_limited)


def say(text: str, level: int = logging.INFO, *, aloud: bool = False) -> None:
    """Write to the run's log in the UI; `aloud` also on the terminal."""
    get_run_logger().log(level, "%s", text)
    if aloud:
        progress.log(level, "%s", text)


def is_transient(error: BaseException | None) -> bool:
    """Whether the error, or one that caused it, may be gone at the next try."""
    if error is None:
        return False
    is_of_that_kind = isinstance(error, Busy | ConnectionError | TimeoutError)
    return is_of_that_kind or getattr(error, "errno", None) in _TRANSIENT or is_transient(error.__cause__)


def _should_retry(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_transient(state.data)


def _without_traceback(record: logging.LogRecord) -> bool:
    """A log filter that drops the traceback of opcap's own errors, which would bury the message."""
    if record.exc_info and isinstance(record.exc_info[1], OpcapError):
        record.msg, record.args, record.exc_info = str(record.exc_info[1]), (), None
    return True


logging.getLogger("prefect.task_runs").addFilter(_without_traceback)
