"""This Sphinx extension takes the pages and their order from `testbed.manual`."""

import re

from sphinx.application import Sphinx
from typer.main import get_command

from testbed import manual
from testbed.cli import app as program


def _fill_in(app: Sphinx, name: str, source: list[str]) -> None:
    """Replace a written page with the whole one."""
    groups = manual.groups()
    if name == manual.FRONT_PAGE:
        # The sidebar's trees go above the first group, so that no page nests under a heading.
        trees = "".join(
            "\n".join(["\n```{toctree}", ":hidden:", f":caption: {heading}", *names, "```\n"])
            for heading, names in groups.items()
        )
        source[0] = source[0].replace("\n## ", f"{trees}\n## ", 1)
    elif name == "api":
        section = r"## \1\n\n```{eval-rst}\n.. automodule:: \1\n```\n"
        source[0] = re.sub(r"(?m)^- `([\w.]+)`$", section, source[0])
    elif any(name in names for names in groups.values()):  # Sphinx warns of any other.
        source[0] = manual.page(name, get_command(program))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)
