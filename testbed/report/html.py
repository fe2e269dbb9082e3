"""The parts of a self-contained page. Every function escapes the text that it is given."""

from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from testbed.report.style import data_uri

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.15rem; margin: 2.2rem 0 .3rem; }
.verdict { font-size: 1.15rem; background: #eef5fa; border-left: 5px solid #0072b2;
           padding: .8rem; }
.warning { background: #fff3e0; border-left: 5px solid #d55e00; padding: .6rem .8rem; }
.caption { color: #555; font-size: .9rem; margin: .3rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e3e3e3; text-align: left; }
th, .numbers td { white-space: nowrap; }
.numbers :is(th, td):not(:first-child) { text-align: right; }
img { width: 100%; } pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap; }
"""


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def folded(summary: str, text: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{code(text)}</details>"


def table(rows: Sequence[Sequence[str]], kind: str = "") -> str:
    """The first row holds the headings."""
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    )
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table class="{kind}">{body}</table></div>'


def figure(title: str, caption: str, drawing: Figure) -> str:
    image = f'<img alt="{escape(title)}" src="{data_uri(drawing)}">'
    return heading(title) + paragraph(caption, "caption") + image


def page(title: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body></html>\n",
        ]
    )
