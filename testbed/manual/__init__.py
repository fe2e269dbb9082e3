"""This package gives the manual's pages, both to `testbed docs` and to the site.

An installed copy carries the written pages inside `testbed`. The front page lists them all, and so
sets their groups and their order.
"""

import re
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.manual.commands import with_commands

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "docs" if (_PACKAGE / "docs").is_dir() else _PACKAGE.parent / "docs"
FRONT_PAGE = "index"


def _written(name: str) -> str:
    return (FOLDER / f"{name}.md").read_text(encoding="utf-8")


def groups() -> dict[str, list[str]]:
    """Return the pages' names under each heading of the front page. Each opens a list's item."""
    sections = (part.partition("\n") for part in _written(FRONT_PAGE).split("\n## ")[1:])
    return {
        heading: re.findall(r"(?m)^- \[[^]]+\]\(([\w-]+)\.md\)", items)
        for heading, _, items in sections
    }


def title(name: str) -> str:
    """Return that page's title."""
    return _written(name).partition("\n")[0].lstrip("# ")


def page(name: str, program: Any) -> str:
    """Return the Markdown of that page, with what it takes from the source's declarations.

    Raise InputError if there is no such page.

    program: the `testbed` command, as typer builds it.
    """
    stem = Path(name.lower()).name.removesuffix(".md")
    names = [one for group in groups().values() for one in group]
    if stem not in (FRONT_PAGE, *names):
        raise InputError(f"There is no page {name!r}. The pages are: {', '.join(names)}.")
    if stem == "commands":
        return with_commands(_written(stem), program)
    if stem == "configuration":
        from testbed.manual.keys import with_keys  # It is slow to import.

        return with_keys(_written(stem))
    return _written(stem)
