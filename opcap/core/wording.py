"""Small pieces of sentences."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "2,500 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 5) -> str:
    """The first few, and how many more there are."""
    items = list(items)
    return "; ".join(items[:most]) + (f"; and {len(items) - most:,} more" if len(items) > most else "")
