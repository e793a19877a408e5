"""Writing files so that a crash or a full disk leaves the old state or the new one, never a part."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from opcap.core.errors import StorageError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def storage_error(path: Path, error: OSError) -> StorageError:
    remedy = "Free some disk space" if error.errno in _FULL else "Check the folder and its permissions"
    reason = os.strerror(error.errno) if error.errno else str(error)
    return StorageError(f"Cannot write {path}: {reason}. {remedy} and try again; nothing stored was lost.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`; the file or folder written there takes its place once whole."""
    scratch = path.with_name(f".{os.getpid()}-{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        for written in scratch.iterdir() if scratch.is_dir() else [scratch]:
            with written.open("rb+") as file:
                os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise storage_error(path, error) from error
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        elif scratch.exists():
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
