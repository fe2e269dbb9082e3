"""This Sphinx extension writes formulas as MathML, which a browser sets with no script."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _write(page: HTML5Translator, formula: nodes.Element) -> None:
    is_block = isinstance(formula, nodes.math_block)
    try:
        page.body.append(tex2mathml(formula.astext().strip(), as_block=is_block))
    except MathError as error:
        logging.getLogger(__name__).warning("In %r: %s", formula.astext(), error, location=formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
