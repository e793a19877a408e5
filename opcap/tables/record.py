"""Inputs that the archive keeps, so that a run can be replayed when its files are gone."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import TypeAdapter

from opcap.core.jsonable import to_jsonable


class Recorded:
    """Gives a dataclass of plain values an exact round trip through strict JSON."""

    def to_record(self) -> dict[str, Any]:
        return to_jsonable(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        return TypeAdapter(cls).validate_python(record)
