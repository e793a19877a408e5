"""The input files that a home's settings name outside the home, and that a backup therefore lacks."""

from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from opcap.config.loading import load_settings
from opcap.home.folders import Home


def files_outside(home: Home) -> list[tuple[str, Path]]:
    """Each one's setting and path."""
    return [(key, path) for key, path in _paths(load_settings(home), "") if not _is_inside(path, home.root)]


def _is_inside(path: Path, folder: Path) -> bool:
    """A link in the home counts, since a backup follows it."""
    return path.resolve().is_relative_to(folder) or (path.is_relative_to(folder) and ".." not in path.parts)


def _paths(group: BaseModel, prefix: str) -> Iterator[tuple[str, Path]]:
    for name, value in group:
        for each in value if isinstance(value, tuple | list) else [value]:
            if isinstance(each, Path):
                yield prefix + name, each
            elif isinstance(each, BaseModel):
                yield from _paths(each, f"{prefix}{name}.")
