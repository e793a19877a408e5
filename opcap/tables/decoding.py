"""Text in any usual encoding, as UTF-8."""

import codecs
import re

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.tables.source import damaged

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE = 2**16
_STRAY_BYTES = "opcap-western-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def to_utf8(name: str, data: bytes, encoding: str | None) -> tuple[bytes, tuple[Note, ...]]:
    """The text as UTF-8, and a note of any guess.

    `encoding` applies only to text that is not Unicode, so one setting serves a mix of files.
    """
    notes: tuple[Note, ...] = ()
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError as error:
            raise damaged(name, error) from error
    _refuse_binary(name, data[:_SAMPLE])
    if not data.isascii():
        if not _is_utf8(data):
            data, notes = _from_code_page(name, data.removeprefix(codecs.BOM_UTF8), encoding)
        # Files joined end to end carry a mark at each seam.
        data = data.replace(codecs.BOM_UTF8, b"")
    return (data.replace(b"\0", b"") if b"\0" in data else data).removesuffix(b"\x1a"), notes


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def _refuse_binary(name: str, sample: bytes) -> None:
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]", sample))
    if controls > 0.02 * len(sample) or sample.count(0) > 0.5 * len(sample) or sample.startswith(b"%PDF"):
        raise InputError(
            f"{name} is a binary file, not a table. Give CSV, TSV, xlsx, xls, Parquet or JSON Lines."
        )


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 2**24):
            decoder.decode(data[start : start + 2**24])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(name: str, data: bytes, stated: str | None) -> tuple[bytes, tuple[Note, ...]]:
    if stated:
        try:
            return data.decode(stated).encode(), ()
        except (LookupError, UnicodeError) as error:
            raise InputError(f'{name} cannot be read with --encoding "{stated}": {error}.') from error
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 20) if first else 0
    sample = data[start : start + 16 * _SAMPLE]
    mixed = sample.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", mixed)) >= 2 * mixed.count("\ufffd") and not re.search(
        "\ufffd[^\0-\x7f]", mixed
    ):
        text, guess = data.decode("utf-8", _STRAY_BYTES), "UTF-8 with stray cp1252 bytes"
    else:
        guess = _likely_code_page(sample)
        text = data.decode(guess, "replace")
    note = Note(
        "encoding_guessed",
        f"{name} is not valid UTF-8 and was read as {guess}. If labels look wrong, name the code page "
        "with --encoding.",
        "info" if guess == "cp1252" else "warning",
    )
    return text.encode(), (note,)


def _likely_code_page(sample: bytes) -> str:
    """Guess the code page.

    Latin scripts have a non-ASCII letter here and there; other scripts have whole words of them.
    """
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff](?:[@-~]?[\x80-\xff]){3,}", sample)))
    if in_runs < 0.5 * len(re.findall(rb"[\x80-\xff]", sample)):
        # Inside a word these are Polish or Czech letters, and in cp1252 signs or nothing.
        return "cp1250" if re.search(rb"[a-z][\xb3\xb9\xbf\x9d\x9f][a-z]", sample) else "cp1252"
    foreign = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", sample))
    words = b" ".join(foreign).decode("cp1251", "replace").split()
    if sum(bool(re.fullmatch("[А-ЯЁ]?[а-яё]+", word)) for word in words) > 0.8 * len(words):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(foreign), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
