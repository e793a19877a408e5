"""Questions about a whole column of text, answered from its bytes without visiting each cell."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def _pieces(text: pa.ChunkedArray) -> Iterator[tuple[NDArray[np.int32], NDArray[np.uint8]]]:
    """Each chunk's offsets from 0, and its bytes."""
    kind = np.dtype(np.int64 if pa.types.is_large_string(text.type) else np.int32)
    for chunk in text.chunks:
        _, offsets, data = chunk.buffers()
        if len(chunk):
            bounds = np.frombuffer(offsets, kind, len(chunk) + 1, kind.itemsize * chunk.offset)
            yield (
                (bounds - bounds[0]).astype(np.int32, copy=False),
                np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]],
            )


def occurs(text: pa.ChunkedArray, pattern: str) -> bool:
    """Whether the pattern is anywhere in the cells run together. If not, no cell has it."""
    for bounds, data in _pieces(text):
        whole = pa.StringArray.from_buffers(1, pa.py_buffer(bounds[[0, -1]]), pa.py_buffer(data))
        if pc.match_substring_regex(whole, pattern, ignore_case=True)[0].as_py():
            return True
    return False


def may_have_words(text: pa.ChunkedArray) -> bool:
    """False if no three letters stand together, as in figures, dates and most ids."""
    are_letters = (data >= ord("A") for _, data in _pieces(text))
    return any((one[:-2] & one[1:-1] & one[2:]).any() for one in are_letters)


def is_figures(text: pa.ChunkedArray) -> bool:
    """Nothing but digits, with at most one sign, point or space between them."""
    pieces = (data for _, data in _pieces(text) if len(data))
    return all(
        data.max() <= ord("9") and (np.maximum(data[:-1], data[1:]) >= ord("0")).all() for data in pieces
    )


def may_be_padded(text: pa.ChunkedArray) -> bool:
    """False if no cell starts or ends with a space of any kind."""
    for bounds, data in _pieces(text):
        # As signed bytes, those of non-ASCII characters are negative.
        signed = data.view(np.int8)
        if len(data) and signed.min() <= 32:
            edges = (signed.take(at, mode="clip") for at in (bounds[:-1], bounds[1:] - 1))
            if any(edge.min() <= 32 for edge in edges):
                return True
    return False


def may_have_controls(text: pa.ChunkedArray) -> bool:
    """False if every byte is printable ASCII."""
    signed = (data.view(np.int8) for _, data in _pieces(text) if len(data))
    return any(one.min() < 32 or one.max() == 127 for one in signed)


def take(text: pa.ChunkedArray, rows: NDArray[np.integer]) -> pa.ChunkedArray:
    """The cells at these rows.

    Arrow's own `take` first copies every chunk into one, even for a single row.
    """
    if (np.diff(rows) < 0).any():
        return text.take(rows)
    starts = np.cumsum([0, *map(len, text.chunks)])
    groups = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    pieces = zip(text.chunks, groups, starts, strict=False)
    return pa.chunked_array([chunk.take(own - start) for chunk, own, start in pieces if len(own)], text.type)


def may_repeat(text: pa.ChunkedArray) -> NDArray[np.bool_]:
    """The cells whose text another cell has too. Ids that only ever rise are seen to be unique at once."""
    if pc.all(pc.less(text[:-1], text[1:])).as_py():
        return np.zeros(len(text), bool)
    codes = pc.dictionary_encode(text, null_encoding="encode").combine_chunks().indices.to_numpy()
    return np.bincount(codes)[codes] > 1
