"""Comparing names regardless of case, accents, spacing and punctuation."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

LINKING_WORDS = {
    *("of", "the", "and", "de", "del", "la", "el", "los", "las", "y"),
    *("e", "da", "do", "du", "des", "d", "et", "und", "en"),
}
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ı": "i"})


def fold(text: str) -> str:
    """Lower case without Latin accents, and everything but letters and digits as single spaces."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", plain).translate(_PLAIN_LETTERS)))


def words(text: str) -> list[str]:
    """The folded words of a name, split at camel case too, without "of", "de" and the like."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).split()
    return [word for word in spaced if word not in LINKING_WORDS] or spaced


def spellings(text: str) -> frozenset[str]:
    """Keys of which two spellings of one name share at least one: "NETLOSS", "net_loss", "Loss, net"."""
    parts = words(text)
    return frozenset({fold(text).replace(" ", ""), "".join(parts), " ".join(sorted(parts))} - {""})


def quoted(names: Iterable[object], most: int = 12) -> str:
    """Names in quotes for a message, shortened."""
    texts = [" ".join(str(name).split()) for name in names]
    shown = ", ".join(
        f'"{text if len(text) <= 90 else text[:40] + "…" + text[-49:]}"' for text in texts[:most]
    )
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


@cache
def word_lists(package: str, name: str) -> dict[str, Any]:
    """A TOML file of names that is shipped in a package."""
    return tomllib.loads(files(package).joinpath(f"{name}.toml").read_text(encoding="utf-8"))
