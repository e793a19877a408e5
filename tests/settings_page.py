"""Writes docs/settings.md from the settings themselves."""

from opcap.config.template import described_settings
from tests.support import ROOT

PAGE = ROOT / "docs" / "settings.md"
INTRODUCTION = """\
# Settings

Settings come from `opcap.toml` in the home, or the file named by `--config`. `opcap init` writes one with
every setting commented out. Flags override the file, and `--set KEY=VALUE` overrides any setting. A misspelt
name is an error. A relative path starts at the file's folder. The [glossary](glossary.md) explains the terms.

```toml
cpi = "prices/cpi.csv"
threshold = 10000
rating = "AA"
extracts = "increments"

[columns]
amount = "Net loss (EUR)"

[severity]
family = "burr"
```
"""


def page():
    lines, table = [INTRODUCTION.rstrip()], None
    for key, default, meaning in sorted(described_settings(), key=lambda setting: "." in setting[0]):
        section, _, name = key.rpartition(".")
        if section != table:
            lines += ["", f"## `[{section}]`" if section else "## At the top of the file", ""]
            lines += ["| Setting | Default | Meaning |", "|---|---|---|"]
            table = section
        lines.append(f"| `{name}` | {default and f'`{default}`'} | {meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
