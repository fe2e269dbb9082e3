"""This Sphinx extension turns our plain docstrings into reStructuredText.

A line `name: meaning` becomes a definition, and an indented paragraph is set as it stands.
Backquotes mark code. No other character is markup.
"""

import inspect
import re
from itertools import groupby
from typing import Any

from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature
from sphinx.util.typing import stringify_annotation

_NAMES = r"[a-z_][a-z0-9_]*(?:, [a-z_][a-z0-9_]*)*"


def _inline(text: str) -> str:
    parts = " ".join(text.split()).split("`")
    return "".join(
        f"\\ ``{part}``\\ " if index % 2 else re.sub(r"([\\*|_:])", r"\\\1", part)
        for index, part in enumerate(parts)
    )


def as_rst(docstring: str) -> list[str]:
    """Return the lines of reStructuredText for a docstring whose common indent is removed."""
    lines = []
    for paragraph in docstring.strip().split("\n\n"):
        if paragraph.startswith(" "):
            lines += ["::", "", *paragraph.splitlines(), ""]
            continue
        # A definition opens a line once a sentence has ended, and goes on in indented lines.
        parts = re.split(r"(?<=\.)\n(?! )", paragraph)
        for defines, run in groupby(parts, lambda part: bool(re.match(f"{_NAMES}: ", part))):
            part = " ".join(" ".join(run).split())
            if not defines:
                lines += [_inline(part), ""]
                continue
            _, *entries = re.split(rf"(?:\A|(?<=\.) )({_NAMES}): ", part)
            for names, meaning in zip(entries[::2], entries[1::2], strict=True):
                term = ", ".join(f"``{name}``" for name in names.split(", "))
                lines += [term, f"    {_inline(meaning)}", ""]
    return lines


def _docstring(app: Sphinx, kind: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    lines[:] = as_rst("\n".join(lines))


def _signature(app: Sphinx, kind: str, name: str, thing: Any, *_: Any) -> tuple[str, str] | None:
    """Return the public arguments without their types, and the type of what is returned."""
    if kind not in ("class", "function", "method"):
        return None
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return "(**keys)", ""
    whole = inspect.signature(thing)
    shown = [one for key, one in whole.parameters.items() if not re.match("_|self$|cls$", key)]
    arguments = stringify_signature(whole.replace(parameters=shown), show_annotation=False)
    arguments = re.sub(r"=<.*?>(?=[,)])", "=...", arguments)  # Such a default cannot be spelt.
    if kind == "class" or whole.return_annotation is whole.empty:
        return arguments, ""
    returns = stringify_annotation(whole.return_annotation, "smart")
    return arguments, re.sub(r"ndarray\[.*?dtype\[.*?\]\]", "ndarray", returns)


def _skip(app: Sphinx, kind: str, name: str, *_: Any) -> bool | None:
    """Skip what pydantic adds to a class."""
    return name.startswith("model_") or None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _docstring)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
