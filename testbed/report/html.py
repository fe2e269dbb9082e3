"""This module renders self-contained pages. The templates escape all the text that they get."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import jinja2
from matplotlib.figure import Figure

from testbed.report.style import data_uri

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("testbed.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_PAGES.filters["as_json"] = partial(json.dumps, indent=2, ensure_ascii=False)


@dataclass(frozen=True)
class Picture:
    """A Picture is a figure on a page, with its image as a data URI in `source`.

    folded: the same plot with every estimator, which the reader may open.
    """

    title: str
    caption: str
    source: str
    folded: str = ""


def picture(title: str, caption: str, figure: Figure, folded: Figure | None = None) -> Picture:
    """Render a figure, and any fuller version of it, as a Picture."""
    return Picture(title, caption, data_uri(figure), "" if folded is None else data_uri(folded))


def render(page: str, **values: Any) -> str:
    """Return the HTML of the template of that name, filled with the values."""
    return _PAGES.get_template(f"{page}.html").render(values)
