"""Sphinx settings for `make docs`.

The site's source is the repository's root, so that a link means the same in the site as in the checkout.
The pages are plain Markdown: the navigation and the API reference are added to them here, as they are read.
"""

import re
from pathlib import Path

from docutils import nodes
from docutils.core import publish_parts
from sphinx.ext import napoleon

import opcap

project = "opcap"
release = opcap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build", "opcap-home"]
myst_heading_anchors = 3
smartquotes = False
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False

html_theme = "furo"
html_title = f"opcap {release}"
html_extra_path = ["index.html"]
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"


def navigation(page: str, text: str, root: Path) -> str:
    """List the pages under this one, in the order in which its tables link them.

    `docs/methods/` is under `docs/methods.md`, and so on; the top pages are under the README.
    """
    file = root / f"{page}.md"
    if page == root_doc:
        children = [*root.glob("docs/*.md"), *root.glob("CONTRIBUTING.md")]
    else:
        children = list(file.with_suffix("").glob("*.md"))
    targets = [child.relative_to(file.parent).as_posix() for child in children]
    tables = "\n".join(line for line in text.splitlines() if line.startswith("|"))
    targets.sort(key=lambda target: (len(tables.partition(f"]({target})")[0]), target))
    return "\n".join(["```{toctree}", ":hidden:", *targets, "```"]) if targets else ""


def reference(text: str) -> str:
    """Add a section from the docstrings for each package in the page's table."""
    return "\n".join(
        f"## {package}\n\n```{{eval-rst}}\n.. automodule:: {package}\n   :members:\n   :undoc-members:\n```\n"
        for package in re.findall(r"`(opcap[.\w]*)`(?=.*\|)", text)
    )


def complete(app, page: str, source: list[str]) -> None:
    [text] = source
    addition = reference(text) if page == "docs/api" else navigation(page, text, Path(app.srcdir))
    source[0] = f"{text}\n{addition}\n"


def read_sections(app, kind, name, value, options, lines: list[str]) -> None:
    """Not for fields, where Napoleon would take any text before a colon for a type."""
    if kind in {"function", "method", "class"}:
        lines[:] = napoleon.GoogleDocstring(lines, napoleon.Config(napoleon_use_ivar=True)).lines()


def skip_pydantic(app, kind, name, value, skip, options):
    return True if name == "model_config" else None


def drop_settings_signature(app, kind, name, value, options, signature, returns):
    """A group of settings has dozens of keywords, which are listed under it with their meanings."""
    return ("(**settings)", None) if kind == "class" and hasattr(value, "model_fields") else None


def write_formula(writer, node: nodes.Element) -> None:
    """As MathML, which browsers typeset themselves. Sphinx's default would load MathJax from another host."""
    tex = " ".join(node.astext().split())
    settings = {"math_output": "MathML", "halt_level": 2}
    markup = publish_parts(f":math:`{tex}`", writer="html5", settings_overrides=settings)["body"]
    start = '<math display="block"' if isinstance(node, nodes.math_block) else "<math"
    writer.body.append(start + markup.partition("<math")[2].rpartition("</math>")[0] + "</math>")
    raise nodes.SkipNode


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("autodoc-skip-member", skip_pydantic)
    app.connect("autodoc-process-signature", drop_settings_signature)
