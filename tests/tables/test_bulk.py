"""Shortcuts over a column's bytes, against looking at each cell."""

import re

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap.tables import bulk
from opcap.tables.grid import MISSING, TextColumn

BLANKS = MISSING.to_pylist()
CELLS = st.text("0123456789.-", max_size=4) | st.sampled_from([*BLANKS, "12.50", "E1", "Sum"])
CHUNKS = st.lists(st.lists(CELLS, max_size=3), max_size=3).map(
    lambda chunks: pa.chunked_array(chunks, "string")
)


@settings(derandomize=True, max_examples=300)
@given(CHUNKS)
def test_no_missing_cell_and_no_word_is_overlooked(text):
    cells = text.to_pylist()
    assert TextColumn(text).is_missing().tolist() == [cell.lower() in BLANKS for cell in cells]
    assert bulk.may_have_words(text) or not any(re.search("[A-Za-z]{3}", cell) for cell in cells)
