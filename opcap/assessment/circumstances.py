"""A hash of the settings and the input files, by which the inbox knows when to try an extract again."""

import hashlib
import json

from opcap.config.inputs import declared_inputs, named_files
from opcap.config.settings import Settings
from opcap.core.files import file_digest
from opcap.extracts.settings import stated_unit
from opcap.home.folders import Home


def circumstances(home: Home, settings: Settings) -> str:
    """A hash of the settings, every input file that they name, and the earlier increments."""
    named = [path for name in declared_inputs(Settings) for path in named_files(getattr(settings, name))]
    facts = [settings.model_dump_json(), *(file_digest(path) for path in named if path.is_file())]
    if stated_unit(settings) == 1:  # It looks like the default, but replaces the history's unit.
        facts.append("amount_unit")
    if settings.extracts == "increments":
        facts += sorted(folder.name for folder in (home.inbox / "accepted").glob("*"))
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
