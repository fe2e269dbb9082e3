"""This module names the sizes at which figures are drawn. It does not load matplotlib."""

from dataclasses import dataclass

from testbed.errors import InputError


@dataclass(frozen=True)
class Size:
    """A Size is the room that a figure has.

    width_in: in inches. It is None on a page, where each figure takes the width that suits it.
    most_panels: how many panels fit side by side.
    """

    name: str
    width_in: float | None
    most_panels: int


PAGE = Size("page", None, 3)
#: These are the widths of an IEEE paper's column, and of its two columns together.
ONE_COLUMN, TWO_COLUMNS = Size("one-column", 3.5, 1), Size("two-column", 7.16, 3)


def size_named(name: str) -> Size:
    """Return the size of that name. Raise InputError if there is none."""
    for size in (PAGE, ONE_COLUMN, TWO_COLUMNS):
        if size.name == name:
            return size
    raise InputError(f"There is no figure size {name!r}. Give one-column, two-column or page.")
