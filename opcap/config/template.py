"""The commented `opcap.toml`, written from the settings themselves."""

import json
import textwrap
from collections.abc import Iterator

from opcap.config.loading import setting_fields
from opcap.core.jsonable import to_jsonable


def config_template() -> str:
    lines = [
        "# opcap's settings. Remove the # before a setting to change it; the value shown is its default.",
        "# Flags override this file. A relative path starts at this file's folder.",
    ]
    table = ""
    # TOML allows each table once, so a table's settings go together even if a group stands among them.
    settings = list(described_settings())
    tables = ["", *(key.rpartition(".")[0] for key, _, _ in settings)]
    for key, default, meaning in sorted(settings, key=lambda each: tables.index(each[0].rpartition(".")[0])):
        section, _, name = key.rpartition(".")
        if section != table:
            lines += ["", f"[{section}]"]
            table = section
        lines += [
            "",
            *textwrap.wrap(meaning, 100, initial_indent="# ", subsequent_indent="# "),
            f"# {name} = {default}".rstrip(),
        ]
    return "\n".join(lines) + "\n"


def described_settings() -> Iterator[tuple[str, str, str]]:
    """Each setting's dotted key, its default in TOML (empty if it has none), and its meaning."""
    for key, field in setting_fields():
        default = field.get_default(call_default_factory=True)
        shown = "" if default is None else json.dumps(to_jsonable(default))
        yield key, shown, " ".join((field.description or "").split())
