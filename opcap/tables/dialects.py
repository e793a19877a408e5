"""Rewriting text that is aligned with spaces, or quoted in an unusual way, as plain separated text."""

import re

_RULER = re.compile(rb"(?m)^ *-{2,}(?: +-{2,})+ *\r?$")
_WRAPPED = re.compile(rb'(?m)^"((?:[^"\r\n]|"")*)"(?=\r?$)')
_DATED_ROW = re.compile(rb"(?:^|[,;\t])\"*\d+[-/.]\w+[-/.]\d+[\d :T]*\"*(?:[,;\t]|$)")
_ALIGNED_FIGURES = re.compile(r"\s*[\d/MQ-]+(?: +[-+]?[\d.]+)+\s*")
_TOP_BYTES = 2**14
#: How much of a file decides how it is separated and quoted.
SAMPLE_BYTES = 2**18


def plainly_quoted(data: bytes) -> bytes:
    # Spark and MySQL escape a quotation mark with a backslash.
    if re.search(rb'\\"[\w ]', data[:SAMPLE_BYTES]):
        data = re.sub(rb'\\(["\\])', lambda found: b'""' if found[1] == b'"' else b"\\", data)
    # A spreadsheet that expects another separator loads each line as one cell, and saves it so.
    wrapped = _WRAPPED.findall(data[:_TOP_BYTES])
    if sum(bool(_DATED_ROW.search(line) and re.search(rb"[,;\t]", line)) for line in wrapped) > 1:
        data = _WRAPPED.sub(lambda found: found[1].replace(b'""', b'"'), data)
    return data


def ruled_to_tabs(data: bytes) -> bytes | None:
    """Turn a SQL client's output into tab-separated text.

    SQL clients underline each heading with dashes, which show where the columns are.
    """
    ruler = _RULER.search(data[:_TOP_BYTES])
    if not ruler or b"\t" in data[:_TOP_BYTES]:
        return None
    starts = [0, *[dashes.start() for dashes in re.finditer(rb"-+", ruler[0])][1:]]
    below = [line.decode() for line in data[ruler.end() : 2 * _TOP_BYTES].splitlines()[:-1] if line.strip()]
    if sum(_fits(line, starts) for line in below) < 0.5 * len(below):
        return None  # The dashes are an ornament.
    return "".join(_cut(line, starts) + "\n" for line in re.split(r"\r?\n", data.decode())).encode()


def _fits(line: str, starts: list[int]) -> bool:
    return not any(line[start - 1 : start].strip() for start in starts[1:])


def _cut(line: str, starts: list[int]) -> str:
    if not _fits(line, starts):  # A note, or a cell that overflows.
        return re.sub("  +", "\t", line.strip())
    cells = (line[start:end].strip() for start, end in zip(starts, [*starts[1:], None], strict=True))
    return "\t".join('"' + cell.replace('"', '""') + '"' for cell in cells)


def count_aligned(lines: list[str]) -> int:
    return sum(bool(_ALIGNED_FIGURES.fullmatch(line)) for line in lines if len(line) < 1000)


def aligned_to_tabs(data: bytes) -> bytes:
    data = re.sub(rb"(?m)^ +", b"", data)
    return re.sub(rb"  +" if re.search(rb"\d  +\S", data[:SAMPLE_BYTES]) else rb" +", b"\t", data)


def is_one_column_of_amounts(data: bytes) -> bool:
    """Whether the file is a single column of amounts.

    In a list such as 1234,56 or 1,234.56 a comma separates nothing, unless a header has one too.
    """
    first, *lines = [line.strip() for line in data[:_TOP_BYTES].splitlines()[:200] if line.strip()] or [b""]
    has_header = bool(re.search(rb"[A-Za-z]{2}", first))
    if has_header and re.search(rb"[,;\t|]|  ", first):
        return False
    lines = [*lines[:-1], *([] if has_header else [first])]
    whole, grouped = rb"(?:\d+|\d{1,3}(?:[. ]\d{3})+)", rb"\d{1,3}(?:,\d{3})*(?:\.\d+)?"
    patterns = [whole + (rb"(?:,\d+)?" if has_header else rb"(?:,\d\d?)?"), grouped]
    # Without a header, "2019,50" and "1,250" may be a year or a row's number, and then an amount.
    starts = [re.split(rb"[,.]", line)[0] for line in lines]
    is_keyed = all(re.fullmatch(rb"(?:19|20)\d\d(?:\d\d){0,2}", one) for one in starts) or starts[:2] == [
        b"2",
        b"3",
    ]
    is_list = any(all(re.fullmatch(rb"-?" + pattern, line) for line in lines) for pattern in patterns)
    return len(lines) > 1 and is_list and (has_header or not is_keyed)
