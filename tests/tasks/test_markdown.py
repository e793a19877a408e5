import html
import re

from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from tasks import markdown

PIECES = [
    "<img src=x>",
    "[a](b)",
    "![a](b)",
    "|",
    "\\",
    "`",
    "**",
    "_",
    "\n",
    "# ",
    "&lt;",
    "~~",
    "a",
    " ",
    "- ",
    "1. ",
]


@given(st.lists(st.sampled_from(PIECES), min_size=1).map("".join))
def test_a_label_in_a_table_renders_as_itself(label):
    page = MarkdownIt("js-default", {"html": True}).render(markdown.table(("A", "B"), [(label, "end")]))
    cell, end = re.findall("<td>(.*?)</td>", page, re.DOTALL)
    assert "<" not in cell
    assert (html.unescape(cell), end) == (" ".join(label.split()), "end")
