"""A file's identity and its bytes, unpacked within the limits."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from opcap.core.errors import InputError
from opcap.tables import limits

ZIP_MARK = b"PK\x03\x04"
UNPACKING_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class SourceFile:
    """A file as it lay on disk, before any unpacking."""

    name: str
    sha256: str
    size: int


def readable_name(path: Path) -> str:
    """A file's name as text that can be stored and shown. Old systems write names in Latin-1."""
    raw = path.name.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def readable_path(path: Path) -> Path:
    """The same for a whole path, which can then go into JSON. `read_bytes` still finds the file by it."""
    return Path(*(readable_name(Path(part)) or part for part in path.parts))


def _on_disk(path: Path) -> Path:
    if path.exists() or str(path).isascii():
        return path
    folder = _on_disk(path.parent)
    old_name = os.fsdecode(path.name.encode("latin-1", "replace"))
    return folder / (
        old_name if not (folder / path.name).exists() and (folder / old_name).exists() else path.name
    )


def identify(name: str, data: bytes) -> SourceFile:
    return SourceFile(name, hashlib.sha256(data).hexdigest(), len(data))


def unwrapped(name: str, data: bytes) -> bytes:
    """The content out of any gzip, bzip2, xz or zip wrapping. Workbooks stay whole."""
    try:
        for mark, opener in _PACKERS.items():
            if data.startswith(mark):
                data = _decompressed(name, opener, data)
                break
        if data.startswith(ZIP_MARK):
            data = _only_member(name, data)
    except InputError:
        raise
    except UNPACKING_ERRORS as error:
        raise damaged(name, error) from error
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Export it again.")
    return data


def _decompressed(name: str, opener: Callable[..., Any], data: bytes) -> bytes:
    """The unpacked content.

    Large content is first measured and thrown away, so that refusing it takes little memory.
    """

    def unpacking() -> Iterator[bytes]:
        packed = io.BytesIO(data)
        return unpack(name, opener(packed), packed.tell)

    pieces, kept = unpacking(), io.BytesIO()
    for piece in pieces:
        kept.write(piece)
        if kept.tell() > limits.ALWAYS_UNPACKED:
            for _ in pieces:
                pass
            kept.seek(0)
            kept.writelines(unpacking())
            break
    return kept.getvalue()


def damaged(name: str, error: BaseException) -> InputError:
    return InputError(f"{name} is cut off or damaged ({str(error)[:200]}). Copy or export it again.")


def unpack(name: str, stream: Any, packed_so_far: Callable[[], int]) -> Iterator[bytes]:
    """The stream in pieces, stopping as soon as it passes a limit."""
    size = 0
    with stream:
        while piece := stream.read(4 * limits.MEGABYTE):
            size += len(piece)
            limits.check_unpacked(name, size, packed_so_far())
            yield piece


def read_bytes(path: Path) -> bytes:
    try:
        path = _on_disk(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the table to a file and name that.")
        if (size := path.stat().st_size) > limits.FILE_BYTES:
            raise InputError(
                f"{path.name} is {size // limits.MEGABYTE:,} MB; the limit is "
                f"{limits.FILE_BYTES // limits.MEGABYTE:,} MB. Split it into several files."
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def _only_member(name: str, data: bytes) -> bytes:
    """The one table in a zip file, beside which agencies often put notes and metadata."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if any(member.startswith("xl/") or member == "content.xml" for member in archive.namelist()):
            return data
        tables = [
            member
            for member in archive.infolist()
            if not member.is_dir()
            and not any(word in member.filename.lower() for word in ("__macosx", "metadata", "readme"))
            and PurePosixPath(member.filename).suffix.lower() not in (".pdf", ".xml", ".rels")
        ]
        if len(tables) != 1:
            raise InputError(
                f"{name} is a zip file with {len(tables)} tables in it. Unzip it and name the files to read."
            )
        limits.check_unpacked(name, tables[0].file_size, len(data))
        return b"".join(unpack(name, archive.open(tables[0]), lambda: len(data)))
