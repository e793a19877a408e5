"""Which file a table came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceFile:
    """A file as it lay on disk, before any unpacking."""

    name: str
    sha256: str
    size: int
