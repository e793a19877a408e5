"""What decides the fate of an extract, apart from its own content."""

import hashlib
import json
from pathlib import Path

from opcap.config.settings import Settings
from opcap.core.files import file_digest
from opcap.home.folders import Home


def circumstances(home: Home, settings: Settings) -> str:
    """A hash of what else decides an extract's fate: the settings, their files, earlier increments."""
    named = [
        value for group in (settings, settings.regulatory) for _, value in group if isinstance(value, Path)
    ]
    facts = [settings.model_dump_json(), *(file_digest(path) for path in named if path.is_file())]
    if settings.extracts == "increments":
        facts += sorted(folder.name for folder in (home.inbox / "accepted").glob("*"))
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
