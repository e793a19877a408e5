"""What a label says about its row: that it is a near miss, a recovery, a credit, a yes or a no."""

import re
from functools import cache

from opcap.extracts.extract import Reason
from opcap.tables.words import fold, word_lists


@cache
def _pattern(table: str, name: str) -> str:
    return "(?:" + word_lists("opcap.extracts", "labels")[table][name].replace("\n", "") + ")"


@cache
def _fillers() -> re.Pattern[str]:
    return re.compile(word_lists("opcap.extracts", "labels")["fillers"].replace("\n", ""))


def _names(table: str) -> list[str]:
    return list(word_lists("opcap.extracts", "labels")[table])


def is_only(label: str, table: str, name: str) -> bool:
    """The label is this and nothing more: "Rejected event", but not "Rejected payment"."""
    text = fold(label)
    bare = " ".join(word for word in text.split() if not _fillers().fullmatch(word))
    return any(re.fullmatch(_pattern(table, name), one) for one in (text, bare))


def mentions(label: str, table: str, name: str) -> bool:
    """The label has these words, and not after a "not"."""
    text = fold(label)
    found = re.search(rf"\b{_pattern(table, name)}\b", text)
    return found is not None and not re.search(
        rf"\b{_pattern('counts', 'negation')} $", text[: found.start()]
    )


def no_loss_reason(label: str, *, loosely: bool = False) -> Reason | None:
    """Why a row with this label is no loss, if it is none.

    `loosely` suits a column that is known to hold statuses, such as "Rejected by the second line".
    """
    test = mentions if loosely else is_only
    return next((Reason[name] for name in _names("no_loss") if test(label, "no_loss", name)), None)


def loss_type(label: str) -> str | None:
    """The Colombian supervisor's A, B or C, from the letter or from its wording."""
    if worded := next((name for name in _names("loss_types") if mentions(label, "loss_types", name)), None):
        return worded
    letter = re.fullmatch(
        r"(?i)\W*(?:(?:p[eé]rdidas? )?(?:tipo|type|clase) )?([abc])(?:\s*[-–.:)(].*)?", label
    )
    return letter[1].upper() if letter else None


def posting_kind(label: str) -> str | None:
    """ "provision", "release", "recovery", "insurance" or "reversal"; None for a loss of any sort."""
    return next((name for name in _names("kinds") if is_only(label, "kinds", name)), None)


def side(label: str) -> str | None:
    return next(
        (name for name in _names("sides") if re.fullmatch(_pattern("sides", name), fold(label))), None
    )


def flag(label: str) -> bool | None:
    text = fold(re.sub(r"(?<=^[01])[.,]0+$", "", label))
    return next(
        (name == "yes" for name in ("yes", "no") if re.fullmatch(_pattern("flags", name), text)), None
    )


def is_credit_related(label: str) -> bool:
    """A yes, or a boundary that is named as credit risk's."""
    return flag(label) or mentions(label, "postings", "credit_risk")
