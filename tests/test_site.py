"""Our plain docstrings keep their structure on the site. `make docs` checks the rest of it."""

import runpy
from pathlib import Path

import pytest

DOCSTRING = """Solve  y = W^H n  for each `Slot`, or for *.h5.
A second sentence goes on,
then: it ends.

    minimize  |n - y|^2

report, csv: new files. layout: their order,
    which is *any*.
The rest is as for `analyze`.
"""


def test_a_docstring_becomes_prose_formulas_and_definitions():
    pytest.importorskip("sphinx")
    from docutils.core import publish_doctree

    as_rst = runpy.run_path(Path(__file__).parents[1] / "docs/_sphinx/docstrings.py")["as_rst"]
    tree = publish_doctree("\n".join(as_rst(DOCSTRING)))
    assert [(node.tagname, node.astext()) for node in tree.children] == [
        (
            "paragraph",
            "Solve y = W^H n for each Slot, or for *.h5. A second sentence goes on, then: it ends.",
        ),
        ("literal_block", "minimize  |n - y|^2"),
        ("definition_list", "report, csv\n\nnew files.\n\nlayout\n\ntheir order, which is *any*."),
        ("paragraph", "The rest is as for analyze."),
    ]
