"""The cells that a scenario, a policy, a score or a stress concerns."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from opcap.core.errors import InputError
from opcap.core.sample import Cell
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import UNASSIGNED, UNDIVIDED, Kind, basel_name, label_key, label_map
from opcap.tables.words import fold, quoted

_ALL = {"", "all", "any", "entity", "todas", "todos", "tous", "toutes", "alle"}


@dataclass(frozen=True)
class Scope:
    """A business line and an event type, either of which may be None for all."""

    business_line: str | None = None
    event_type: str | None = None

    @classmethod
    def named(
        cls,
        line: str | None,
        kind: str | None,
        known: Collection[Cell],
        settings: ExtractSettings,
        place: str,
    ) -> Self:
        """From a user's labels, each of which must be Basel's or that of a `known` cell."""
        return cls(
            _label(line or "", "business_line", known, settings, place),
            _label(kind or "", "event_type", known, settings, place),
        )

    @property
    def title(self) -> str:
        return " / ".join(filter(None, (self.business_line, self.event_type))) or "the entity"

    @property
    def cell(self) -> Cell:
        """The cell that carries its losses where the bank has had none in it."""
        return Cell(
            self.business_line or UNDIVIDED["business_line"], self.event_type or UNDIVIDED["event_type"]
        )

    @property
    def width(self) -> int:
        """0 for one cell, 1 for a line or a type, 2 for the entity."""
        return [self.business_line, self.event_type].count(None)

    def covers(self, other: "Scope | Cell") -> bool:
        """Whether all of the other lies within this."""
        return self.business_line in (None, other.business_line) and self.event_type in (
            None,
            other.event_type,
        )


def _label(
    text: str, kind: Kind, known: Collection[Cell], settings: ExtractSettings, place: str
) -> str | None:
    if fold(text) in {*_ALL, fold(UNDIVIDED[kind])}:
        return None
    own = {label_key(label): label for label in (getattr(cell, kind) for cell in known)}
    mapped = label_map(getattr(settings, f"{kind}s"), kind) | {label_key(UNASSIGNED): UNASSIGNED}
    if label := mapped.get(label_key(text)) or own.get(label_key(text)) or basel_name(text, kind):
        return label
    choices = f" or one of {quoted(sorted(own.values()), 20)}" if own else ""
    raise InputError(
        f'{place}: there is no {kind.replace("_", " ")} "{text}". Give a Basel name{choices}, or leave it '
        "blank "
        "for all."
    )
