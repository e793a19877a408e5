"""Listing a remote folder and downloading from it, through fsspec."""

import datetime as dt
import fnmatch
import json
import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec

from flows.sources.secrets import Secrets
from opcap.config.service import SourceSettings
from opcap.core.errors import InputError, ServiceError
from opcap.home.inbox import is_unfinished
from opcap.tables import limits

_TIMES = ("LastModified", "last_modified", "mtime", "updated")
_TIMEOUT_SECONDS = 60


@dataclass(frozen=True, order=True)
class RemoteFile:
    """A file in the remote folder. Files sort oldest first."""

    modified: float
    path: str
    size: int
    #: Differs whenever the content does, as far as the file system tells.
    version: str

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


class RemoteFolder:
    """A connection to the folder, for use in a `with` block. Nothing in the folder is ever changed."""

    def __init__(self, source: SourceSettings) -> None:
        self._pattern, self._secrets = source.pattern, Secrets()
        # Without credentials, AWS's client would ask the cloud's metadata service, which nobody configured.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        with self._secrets.hidden("Connecting to the source folder"):
            url = self._secrets.url(source.folder or "")
            self._is_sftp = url.startswith(("sftp://", "ssh://"))
            options = {"use_listings_cache": False} if url.startswith(("s3://", "s3a://")) else {}
            if self._is_sftp:
                url, options = _sftp_address(url)
            options |= self._secrets.options(source.options)
            self._files, self._path = fsspec.url_to_fs(url, skip_instance_cache=True, **options)
            if self._is_sftp:
                self._files.ftp.get_channel().settimeout(_TIMEOUT_SECONDS)

    def __enter__(self) -> "RemoteFolder":
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_sftp:
            self._files.client.close()

    def listing(self) -> list[RemoteFile]:
        """The files that match the pattern, oldest first, without lock and temporary files."""
        with self._secrets.hidden("Listing the source folder"):
            try:
                entries = self._files.ls(self._path, detail=True)
            except FileNotFoundError:
                # In a bucket, a folder without files does not exist.
                if not self._is_empty_prefix():
                    raise
                entries = []
            files = [_described(entry) for entry in entries if entry["type"] == "file"]
        return sorted(
            file
            for file in files
            if not file.path.endswith("/")
            and fnmatch.fnmatch(file.name, self._pattern)
            and not is_unfinished(file.name)
        )

    def download(self, file: RemoteFile, target: Path) -> None:
        """Raises unless `target` is the whole of that version of the file."""
        if file.size > limits.FILE_BYTES:
            raise InputError(
                f"{file.name} in the source folder has over {limits.FILE_BYTES // limits.MEGABYTE:,} MB, "
                "which is the limit. Split it into several files."
            )
        with self._secrets.hidden(f"Fetching {file.name}"):
            self._files.get_file(file.path, str(target))
        if target.stat().st_size != file.size or file not in self.listing():
            raise ServiceError(
                f"{file.name} changed or was cut off while it was fetched. It will be fetched again."
            )

    def _is_empty_prefix(self) -> bool:
        bucket, _, prefix = self._path.partition("/")
        return "s3" in self._files.protocol and bool(prefix) and self._files.exists(bucket)


def _sftp_address(url: str) -> tuple[str, dict[str, Any]]:
    """The URL and options for SFTP. By default fsspec trusts any host key and has no timeout."""
    parts = urlsplit(url)
    options: dict[str, Any] = {"timeout": _TIMEOUT_SECONDS, "host_key_policy": _known_hosts_only()}
    for name, value in (("username", parts.username), ("password", parts.password)):
        if value:
            options[name] = unquote(value)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), options


def _known_hosts_only() -> Any:
    import paramiko

    class KnownHostsOnly(paramiko.MissingHostKeyPolicy):
        def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
            known = Path("~/.ssh/known_hosts").expanduser()
            if not (known.exists() and paramiko.HostKeys(str(known)).check(hostname, key)):
                raise InputError(
                    f"The key of the SFTP server {hostname}, {key.fingerprint}, is not in {known}. If it "
                    "is the right one, add it there, as with ssh-keyscan."
                )

    return KnownHostsOnly()


def _described(entry: dict[str, Any]) -> RemoteFile:
    time = next((entry[key] for key in _TIMES if entry.get(key)), 0)
    time = dt.datetime.fromisoformat(time) if isinstance(time, str) else time
    modified = time.timestamp() if isinstance(time, dt.datetime) else float(time)
    version = json.dumps([entry["size"], modified, entry.get("ETag") or entry.get("etag")])
    return RemoteFile(modified, entry["name"], entry["size"], version)
