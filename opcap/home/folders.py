"""Where things live in a home folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def locate(cls, stated: str | Path | None = None) -> Self:
        """The stated folder, else `OPCAP_HOME`, else `./opcap-home`."""
        return cls(Path(stated or os.environ.get("OPCAP_HOME") or "opcap-home").expanduser().resolve())

    @property
    def config(self) -> Path:
        return self.root / "opcap.toml"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def pending(self) -> Path:
        """Finished runs that are not in the warehouse yet."""
        return self.root / "pending"

    @property
    def backups(self) -> Path:
        """What a migration or a restore replaced."""
        return self.root / "backups"

    @property
    def stopped(self) -> Path:
        """The files of stopped runs that did not come through the inbox, kept for an override."""
        return self.root / "stopped"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"

    @property
    def state(self) -> Path:
        """Locks, the address of a running service, and the inbox's memory of what it has seen."""
        return self.root / ".state"

    @property
    def troubles(self) -> Path:
        """A file for each part of the service that is stalled, with the reason."""
        return self.state / "troubles"

    @property
    def restore_journal(self) -> Path:
        """It exists while a restore is moving files."""
        return self.root / "restore-in-progress.json"

    @property
    def index(self) -> Path:
        """The page that lists all runs."""
        return self.reports / "index.html"

    def report(self, run_id: str) -> Path:
        return self.reports / f"{run_id}.html"

    def paper(self, run_id: str) -> Path:
        """The committee's paper on a run."""
        return self.reports / f"paper-{run_id}.html"

    def set_aside(self, run_id: str) -> Path:
        return self.reports / f"{run_id}-set-aside.csv"
