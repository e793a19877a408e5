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
    FILTERED = "left out by where"
    NEAR_MISS = "near miss"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    MARKED_DUPLICATE = "marked as a duplicate"
    MARKED_NO_LOSS = "marked as no loss"
    TYPE_A = "loss type A: not among loss_types"
    TYPE_B = "loss type B: not in the income statement"
    TYPE_C = "loss type C: no loss"
    REPEATED_AMOUNT = "event's amount repeated"
    LATER = "booked after the as-of date"


#: A loss may be hidden in such a row.
UNREADABLE = (
    Reason.MALFORMED,
    Reason.NO_DATE,
    Reason.BAD_DATE,
    Reason.BAD_AMOUNT,
    Reason.BAD_WEIGHT,
    Reason.NO_CURRENCY,
)
#: Such a row says that there is no loss to count, so in an increment it withdraws its event.
NO_LOSS = (
    Reason.BLANK,
    Reason.ZERO,
    Reason.RECOVERED,
    Reason.FILTERED,
    Reason.NEAR_MISS,
    Reason.REJECTED,
    Reason.CANCELLED,
    Reason.MARKED_DUPLICATE,
    Reason.MARKED_NO_LOSS,
    Reason.TYPE_A,
    Reason.TYPE_B,
    Reason.TYPE_C,
)
