"""The settings of the service and of its source of extracts. They change no figure."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_serializer, field_validator, model_validator

from opcap.core.section import Section

#: Stands for a secret, as in `prefect.yaml`: `{{ $NAME }}` or `{{ prefect.blocks.secret.name }}`.
PLACEHOLDER = re.compile(r"\{\{\s*(?:\$(?P<variable>\w+)|prefect\.blocks\.secret\.(?P<block>[\w-]+))\s*\}\}")
_SECRET_NAME = r"\w*(?:password|passwd|pwd|secret|token|passphrase|account_key|api_?key|connection_string)\w*"
_WRITTEN_SECRET = re.compile(rf"://[^/:]*:[^@]+@|\b(?:{_SECRET_NAME}|sig)(?:=|%3D)[^&;]", re.IGNORECASE)
#: Stands in the archive for the value of a source's option.
_HIDDEN = "***"


class ServiceSettings(Section):
    """`opcap serve`, the inbox, the archive and sign-off."""

    host: str = "127.0.0.1"
    """The address that the Prefect server listens on; any but loopback needs Prefect's authentication."""
    port: int = Field(4200, ge=1, le=65535)
    """The port of the Prefect server and UI."""
    schedule: str = "0 6 5 * *"
    """When the monthly run starts, in cron form."""
    timezone: str = "UTC"
    """The time zone of the schedule."""
    settle_seconds: float = Field(10, gt=0)
    """How long a file in the inbox must stay unchanged before it counts as completely written."""
    lock_wait_seconds: float = Field(30, ge=0)
    """How long a finished run waits for a warehouse that is open elsewhere, before it is kept for later."""
    notify: str | None = None
    """The Prefect notification block told of trouble and of large moves, as "block-type/block-name"."""
    notify_completed: bool = False
    """Also notify of every completed monthly run and every accepted extract."""
    reports_url: str | None = Field(None, pattern=r"^https?://\S+$")
    """Where a web server of yours shows the home's reports folder. `opcap serve` needs none."""
    four_eyes: bool = False
    """Refuse an approval or a freeze by whoever started the run or overrode a check behind it."""
    stage_limit_seconds: float = Field(3600, gt=0)
    """A run fails when one of its stages takes longer than this."""
    worker_wait_seconds: float = Field(60, gt=0)
    """A run on Dask fails when the cluster has had no worker for this long."""


class SourceSettings(Section):
    """A database or a remote folder from which the service fetches extracts into the inbox."""

    url: str | None = None
    """A database's SQLAlchemy URL, as in "postgresql://risk:{{ $DB_PASSWORD }}@host/losses"."""
    query: str | None = None
    """The SELECT that gives the extract. It runs before each monthly run."""
    timezone: str | None = None
    """The zone, as in "Europe/Madrid", that dates a timestamp with a time zone; by default the database's."""
    folder: str | None = None
    """A folder's fsspec URL, as in "s3://bucket/losses" or "sftp://risk@host/losses"."""
    pattern: str = "*"
    """Fetch only the folder's files whose names match this, as in "losses-*.csv"."""
    poll_seconds: float = Field(60, gt=0)
    """How often the folder is listed. A file is fetched once two listings show it unchanged."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Options for the database driver or the file system, as in {endpoint_url = "https://s3.example"}."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError('it is no time zone; give one such as "UTC" or "Europe/Madrid"') from None

    @field_serializer("options", when_used="json")
    def _names_and_placeholders(self, options: dict[str, Any]) -> dict[str, Any]:
        """Any option may hold a secret, so none of their values leaves the process."""
        return _without_values(options)

    @model_validator(mode="after")
    def _names_one_source_and_no_secret(self) -> Self:
        """Checked on the whole group, because the error of a single field would print its value."""
        if self.folder and (self.url or self.query):
            raise ValueError("give either url and query, or folder")
        if bool(self.url) != bool(self.query):
            raise ValueError("a database needs both url and query; for a bucket or SFTP, give folder")
        for name, text in _texts({"url": self.url, "folder": self.folder, **self.options}):
            written = PLACEHOLDER.sub("", text).replace(_HIDDEN, "")
            if _WRITTEN_SECRET.search(written) or (written and re.fullmatch(_SECRET_NAME, name.lower())):
                raise ValueError(
                    f"{name} holds a secret, and settings are archived with every run. Write "
                    "{{ $NAME }} in its place to take it from the environment, or "
                    "{{ prefect.blocks.secret.name }} to take it from a Prefect block"
                )
        return self


def _without_values(option: Any) -> Any:
    if isinstance(option, Mapping):
        return {name: _without_values(value) for name, value in option.items()}
    if isinstance(option, list | tuple):
        return [_without_values(value) for value in option]
    if option is None or isinstance(option, bool):
        return option
    return "".join(found[0] for found in PLACEHOLDER.finditer(str(option))) or _HIDDEN


def _texts(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _texts(value)
        elif value is not None and not isinstance(value, bool):
            yield name, str(value)
