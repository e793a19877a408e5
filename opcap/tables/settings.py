"""Settings that every table is read with."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from opcap.core.section import Section


def _currency_code(code: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", code):
        raise ValueError(f'"{code}" is not a three-letter currency code such as EUR')
    return code.upper()


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


CurrencyCode = Annotated[str, AfterValidator(_currency_code)]
#: Text that may be written as a bare number, such as the sheet 2.
TextOrNumber = Annotated[str, BeforeValidator(_number_as_text)]


class TableSettings(Section):
    """How a file's cells are read, where the file itself does not settle it."""

    sheet: TextOrNumber | None = None
    """The workbook sheet that holds the losses, by name or by number from 1; "*" reads all that do."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as "cp1250"."""
    day_first: bool | None = None
    """Whether 03/04/2020 is 3 April; needed only when no date in the column settles it."""
    decimal_mark: Literal[".", ","] | None = None
    """The decimal mark of the amounts; needed only when no amount in the file settles it."""
    currency: CurrencyCode | None = None
    """The reporting currency, as a three-letter code; by default that of most rows."""
