"""The exclusions file: events that are left out of the regulatory figure, the model or both, by approval."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.core.reprs import ShortRepr
from opcap.core.wording import counted
from opcap.extracts.combining import is_among
from opcap.extracts.extract import Extract
from opcap.extracts.headers import known_as
from opcap.tables.files import read_grids
from opcap.tables.record import Recorded
from opcap.tables.settings import TableSettings
from opcap.tables.source import SourceFile
from opcap.tables.table import find_table
from opcap.tables.words import fold, quoted, spellings

ExclusionScope = Literal["regulatory", "model", "both"]

_HEADERS = {
    "event_id": "event id|event|evento",
    "reason": "reason|justification|rationale|motivo|razon|justificacion|motif|raison|grund|begrundung",
    "approved_by": "approved by|approver|aprobado por|aprovado por|approuve par|genehmigt von",
    "scope": "scope|applies to|excluded from|alcance|ambito|escopo|portee|perimetre|umfang",
}
_SCOPES: dict[ExclusionScope, str] = {
    "regulatory": "regulatory regulatorio reglementaire regulatorisch",
    "model": "model modelo modele modell",
    "both": "both ambos beide",
}
TEMPLATE = {
    "exclusions.csv": """\
# An invented example. The scope is regulatory, model or both.
event_id,reason,approved_by,scope
E1234,The business was sold in 2023,"Supervisor's letter of 12 March 2024",regulatory
"""
}


@dataclass(frozen=True)
class Exclusion:
    event_id: str
    reason: str
    approved_by: str
    scope: ExclusionScope
    #: Its row in the file.
    row: int


@dataclass(frozen=True)
class Exclusions(Recorded, ShortRepr):
    """The events that one file leaves out."""

    source: SourceFile
    entries: tuple[Exclusion, ...]

    def ids(self, scope: ExclusionScope) -> pd.Series:
        return pd.Series([one.event_id for one in self.entries if one.scope in (scope, "both")], dtype="str")

    def check_against(self, extract: Extract) -> None:
        """Refuse an id that matches no event, since a misspelt one would leave its event in unnoticed."""
        ids = pd.Series([one.event_id for one in self.entries], dtype="str")
        is_known = is_among(ids, extract.postings["event_id"]) | ids.isin(extract.cleared_ids).to_numpy()
        if unknown := [self.entries[at] for at in np.flatnonzero(~is_known)]:
            hint = "Correct the id or remove the row"
            if not extract.postings["event_id"].count():
                hint = 'The extract has no event ids: name their column with --column "event_id=HEADER"'
            raise InputError(
                f"{self.source.name}, row {unknown[0].row}: {counted(len(unknown), 'excluded id')} "
                f"({quoted(one.event_id for one in unknown)}) matched no event in the extract. {hint}."
            )


def read_exclusions(path: Path, settings: TableSettings) -> Exclusions:
    """Read the exclusions file. Every row needs an id, a reason, an approver and a scope."""
    source, grids = read_grids(path, encoding=settings.encoding, is_small=True)
    table = max((find_table(grid, _meaning) for grid in grids), key=lambda table: table.recognised)
    meanings = [_meaning(header) for header in table.headers]
    if wrong := [name for name in _HEADERS if meanings.count(name) != 1]:
        raise InputError(
            f"{source.name} needs one column for each of {quoted(wrong)}. Its columns are "
            f"{quoted(table.headers, 30)}. `opcap init` writes a template."
        )
    entries: dict[str, Exclusion] = {}
    columns = (table.columns[meanings.index(name)].cells() for name in _HEADERS)
    for row, cells in enumerate(zip(*columns, strict=True), table.first_row):
        event_id, reason, approver, scope = cells
        place = f"{source.name}, row {row}"
        if not any(cells) or event_id.startswith("# "):
            continue
        if blank := [name for name, cell in zip(_HEADERS, cells, strict=True) if not cell]:
            raise InputError(f"{place}: {quoted(blank)} is blank. An exclusion needs all four.")
        known = next((name for name in _SCOPES if fold(scope) in _SCOPES[name].split()), None)
        if known is None:
            raise InputError(f'{place}: the scope is "{scope}". Write regulatory, model or both.')
        earlier = [one for one in (entries.get(f"{name} {event_id}") for name in _SCOPES) if one]
        if any({known, one.scope} != {"regulatory", "model"} for one in earlier):
            raise InputError(f'{place}: "{event_id}" is already excluded on row {earlier[0].row}. Keep one.')
        entries[f"{known} {event_id}"] = Exclusion(event_id, reason, approver, known, row)
    return Exclusions(source, tuple(entries.values()))


def _meaning(header: str) -> str | None:
    for name, others in _HEADERS.items():
        if any(spellings(header) & spellings(other) for other in others.split("|")):
            return name
    return "event_id" if (known_as(header) or [None])[0] == "event_id" else None
