"""A whole home in one zip file, with a list of its files and their hashes."""

import contextlib
import datetime as dt
import hashlib
import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pydantic import TypeAdapter

from opcap import __version__
from opcap.core.errors import InputError, StorageError
from opcap.core.files import replacing
from opcap.core.wording import counted
from opcap.home.folders import Home
from opcap.tables.source import readable_path
from warehouse.archive import Archive
from warehouse.connection import copy_file, verify

FORMAT = 1
MANIFEST = "opcap-backup.json"
_LARGEST_MANIFEST = 256 * 2**20
_PREFECT_DATABASE = "prefect/prefect.db"
#: Made again when needed, or true only of the running service. The two databases are copied with care.
_LEFT_OUT = (
    *("backups", "prefect", "warehouse.duckdb", "warehouse.duckdb.wal", "warehouse.duckdb.tmp"),
    *(".state/*.lock", ".state/service-address", ".state/announced", ".state/troubles"),
)
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


@dataclass(frozen=True)
class PackedFile:
    size: int
    sha256: str
    modified: float


@dataclass(frozen=True)
class Manifest:
    format: int
    opcap: str
    created_at: dt.datetime
    #: Where the home was.
    home: str
    runs: int
    files: dict[str, PackedFile]


_MANIFEST = TypeAdapter(Manifest)


def write_backup(home: Home, target: Path) -> Manifest:
    """Write the backup, which only its owner may read. It needs the home's run lock and inbox lock."""
    if target.exists() and not _is_backup(target):
        raise InputError(f"{target} exists and is not a backup of opcap's. Name another file.")
    with tempfile.TemporaryDirectory(prefix="opcap-backup-") as scratch:
        sources = _database_copies(home, Path(scratch)) | {
            readable_path(path.relative_to(home.root)).as_posix(): path
            for path in _files(home, home.root)
            if not (path.suffix == ".zip" and _is_backup(path)) and path.resolve() != target.resolve()
        }
        runs, files = len(Archive(home).runs()), {}
        if target.exists() and (held := _runs_in(target)) > runs:
            raise InputError(
                f"{target} holds {counted(held, 'run')} and {home.root} only {runs}, so that backup was not "
                "replaced. Check --home, or name another file."
            )
        with replacing(target) as partial:
            partial.touch(mode=0o600)
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
                for name, path in sources.items():
                    if file := _pack(packed, name, path):
                        files[name] = file
                now = dt.datetime.now(dt.UTC).replace(microsecond=0)
                manifest = Manifest(FORMAT, __version__, now, str(home.root), runs, files)
                packed.writestr(MANIFEST, _MANIFEST.dump_json(manifest))
    return manifest


def _files(home: Home, folder: Path) -> Iterator[Path]:
    """The files to back up. A linked folder is followed, unless it leads back to itself."""
    for path in sorted(folder.iterdir()):
        name = PurePosixPath("/", path.relative_to(home.root))
        is_scratch = path.name.startswith(".") and path.suffix == ".partial"
        if is_scratch or any(name.match(f"/{pattern}") for pattern in _LEFT_OUT):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not any(
            each.resolve().is_relative_to(path.resolve()) for each in path.parents
        ):
            yield from _files(home, path)


def _database_copies(home: Home, scratch: Path) -> dict[str, Path]:
    """Consistent copies of the warehouse and of Prefect's database, whoever has them open."""
    copies = {}
    if home.warehouse.exists():
        copies[home.warehouse.name] = copy = scratch / home.warehouse.name
        copy_file(home.warehouse, copy)
        verify(copy, home.warehouse)
    if (original := home.root / _PREFECT_DATABASE).exists():
        copies[_PREFECT_DATABASE] = copy = scratch / original.name
        try:
            with contextlib.closing(sqlite3.connect(original, timeout=60)) as connection:
                connection.execute("VACUUM INTO ?", [str(copy)])
        except sqlite3.Error as error:
            raise StorageError(
                f"Prefect's database {original} cannot be copied: {error}. If it is damaged, move it away: "
                "the UI then loses its past runs and its blocks, and the archive nothing."
            ) from error
    return copies


def _pack(packed: zipfile.ZipFile, name: str, path: Path) -> PackedFile | None:
    """None for a file that has gone since it was listed, as an upload under a temporary name does."""
    digest, size = hashlib.sha256(), 0
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StorageError(f"{name} cannot be backed up: {error.strerror}. Check its permissions.") from error
    with file, packed.open(name, "w", force_zip64=True) as member:
        while block := file.read(2**20):
            digest.update(block)
            size += member.write(block)
        return PackedFile(size, digest.hexdigest(), os.fstat(file.fileno()).st_mtime)


def _runs_in(backup: Path) -> int:
    with contextlib.suppress(*_UNREADABLE), zipfile.ZipFile(backup) as packed:
        return _manifest(backup, packed).runs
    return 0


def _is_backup(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as packed:
        return MANIFEST in packed.namelist()
    return False


def unpack(source: Path, into: Home) -> Manifest:
    """Unpack a backup into an empty folder, and verify every file and the whole warehouse."""
    try:
        with zipfile.ZipFile(source) as packed:
            manifest = _manifest(source, packed)
            needed = sum(packed.getinfo(name).file_size for name in manifest.files)
            if needed > shutil.disk_usage(into.root).free:
                raise StorageError(f"{source} unpacks to {needed:,} bytes. Free some disk space first.")
            for name, expected in manifest.files.items():
                _unpack_file(packed, name, expected, into.root)
        if into.warehouse.exists():
            verify(into.warehouse, source / into.warehouse.name)
        if len(Archive(into).runs()) != manifest.runs:
            raise ValueError(f"it should hold {manifest.runs} runs")
    except InputError:
        raise
    except _UNREADABLE as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{source} is damaged, or is not a backup of opcap's: {reason}. Nothing was restored; try "
            "another backup."
        ) from error
    return manifest


def _manifest(source: Path, packed: zipfile.ZipFile) -> Manifest:
    if packed.getinfo(MANIFEST).file_size > _LARGEST_MANIFEST:
        raise ValueError("its list of files is too long")
    stated = json.loads(packed.read(MANIFEST))
    if isinstance(stated, dict) and isinstance(stated.get("format"), int) and stated["format"] > FORMAT:
        raise InputError(f"{source} was written by a newer opcap. Upgrade opcap to restore it.")
    return _MANIFEST.validate_python(stated)


def _unpack_file(packed: zipfile.ZipFile, name: str, expected: PackedFile, folder: Path) -> None:
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{name} lies outside the home")
    if packed.getinfo(name).header_offset < 0:
        raise ValueError(f"{name} cannot be found in it")
    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with packed.open(name) as member, path.open("wb") as file:
        while block := member.read(2**20):
            digest.update(block)
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    if digest.hexdigest() != expected.sha256:
        raise ValueError(f"{name} is not as it was written")
    # The inbox takes waiting files in the order of their times.
    os.utime(path, (expected.modified, expected.modified))
