"""This Sphinx extension takes the pages and their order from `testbed.manual`."""

import inspect
import re
from importlib import import_module

from sphinx.application import Sphinx
from typer.main import get_command

from testbed import manual
from testbed.cli import app as program


def _public_names(package: str) -> str:
    """Return a package's section. Each name is asked for, since automodule skips lazy ones."""
    module = import_module(package)
    lines = [f"## {package}", "```{eval-rst}", f".. module:: {package}"]
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.isclass(thing):
            lines.append(
                f".. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {name}"
            )
        elif callable(thing):
            lines.append(f".. autofunction:: {name}")
        else:
            lines.append(f".. data:: {name}\n   :value: {thing!r}")
    return "\n\n".join([*lines, "```\n"])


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
        source[0] = re.sub(r"(?m)^- `([\w.]+)`$", lambda item: _public_names(item[1]), source[0])
    elif any(name in names for names in groups.values()):  # Sphinx warns of any other.
        source[0] = manual.page(name, get_command(program))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)
