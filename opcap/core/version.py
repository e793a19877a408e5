"""Which commit of opcap is running."""

import contextlib
import json
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def commit() -> str | None:
    """From a Git checkout, with "-dirty" if it has changes, or from an install out of Git. Otherwise None."""
    root = Path(__file__).resolve().parents[2]
    if (root / ".git").exists() and (root / "opcap_cli").is_dir():
        describe = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            found = subprocess.run(describe, cwd=root, capture_output=True, text=True, check=True, timeout=10)
            return found.stdout.strip()
        return None
    with contextlib.suppress(metadata.PackageNotFoundError, ValueError, KeyError):
        origin = json.loads(metadata.distribution("opcap").read_text("direct_url.json") or "{}")
        return origin["vcs_info"]["commit_id"][:12]
    return None
