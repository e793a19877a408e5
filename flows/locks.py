"""The locks of a home. The system releases them when their holder dies, so none goes stale."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from opcap.core.files import storage_error
from opcap.home.folders import Home


def run_lock(home: Home) -> Path:
    return home.state / "run.lock"


def service_lock(home: Home) -> Path:
    return home.state / "service.lock"


def inbox_lock(home: Home) -> Path:
    return home.state / "inbox.lock"


def source_lock(home: Home) -> Path:
    return home.state / "source.lock"


@contextlib.contextmanager
def holding(path: Path, when_taken: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Hold the lock, which one thread may do several times over. `when_taken` is called before waiting."""
    lock = FileLock(path, is_singleton=True)
    try:
        try:
            lock.acquire(timeout=0.5)
        except Timeout:
            when_taken()
            lock.acquire()
    except OSError as error:
        raise storage_error(path, error) from error
    try:
        yield
    finally:
        lock.release()


def is_held(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=0.1):
            return False
    except Timeout:
        return True
