"""The one script of the pages, which sorts and filters tables, and the policy that lets nothing else run."""

import base64
import hashlib
from importlib import resources

SCRIPT = resources.files("opcap.report").joinpath("templates", "tables.js").read_text(encoding="utf-8")
_DIGEST = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
CONTENT_POLICY = (
    "default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_DIGEST}'"
)
