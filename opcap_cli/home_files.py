"""Which files belong to a home: those that no output may replace, and the inputs that lie outside it."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from opcap.config.loading import load_settings
from opcap.core.errors import InputError
from opcap.home.folders import Home

_OWN_FILES = re.compile(
    r"(warehouse\.duckdb.*|opcap\.toml|prefect\.yaml|restore-in-progress\.json|reports/index\.html)"
    r"|(inbox|pending|stopped|prefect|expectations|\.state)(/.*)?",
    re.IGNORECASE,
)
#: Here an output may be added, but may replace nothing.
_OWN_ONCE_THERE = re.compile(
    r"(backups|templates|demo)/.*|reports/(paper-)?\d{8}-\d{6}-[0-9a-f]{4}(\.html|-set-aside\.csv)",
    re.IGNORECASE,
)


def check_output(home: Home, output: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that would replace a file of this home or another, or one of the `inputs`."""
    paths = {output.resolve(), output.absolute().parent.resolve() / output.name}
    for path in paths:
        homes = [each for each in map(Home, path.parents) if each.warehouse.exists() or each.config.exists()]
        for each in (home, *homes):
            name = path.relative_to(each.root).as_posix() if path.is_relative_to(each.root) else ""
            if _OWN_FILES.fullmatch(name) or (path.is_file() and _OWN_ONCE_THERE.fullmatch(name)):
                raise InputError(f"{output} is one of the home's own files or folders. Name another output.")
    read = [*inputs, home.warehouse, home.config]
    with contextlib.suppress(InputError):
        read += [path for _, path in _paths(load_settings(home), "")]
    if output.is_file() and any(each.exists() and output.samefile(each) for each in read):
        raise InputError(f"{output} is an input, and would be overwritten. Name another output.")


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
