"""Why a row is set aside."""

from enum import StrEnum


class Reason(StrEnum):
    TOTAL = "total row"
    HEADER = "repeated header"
    NOTE = "note or heading"
    BLANK = "blank amount"
    ZERO = "zero amount"
    NEGATIVE = "negative amount"
    RECOVERED = "fully recovered"
    DUPLICATE = "duplicate row"
    REPLACED = "replaced by a later file"
    NO_RATE = "no exchange rate"
    NO_COLUMN = "no date or amount column"
    MALFORMED = "malformed row"
    NO_DATE = "missing date"
    BAD_DATE = "unreadable date"
    BAD_AMOUNT = "unreadable amount"
    BAD_WEIGHT = "unreadable weight"
    NO_CURRENCY = "missing currency"


#: A loss may be hidden in such a row.
UNREADABLE = (
    Reason.MALFORMED,
    Reason.NO_DATE,
    Reason.BAD_DATE,
    Reason.BAD_AMOUNT,
    Reason.BAD_WEIGHT,
    Reason.NO_CURRENCY,
)
#: Such a row says that there is no loss.
NO_LOSS = (Reason.BLANK, Reason.ZERO, Reason.RECOVERED)
