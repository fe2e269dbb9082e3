"""This Sphinx extension writes formulas as MathML, which a browser sets with no script."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _write(page: HTML5Translator, formula: nodes.Element) -> None:
    # TeX takes \frac12 for a half, where docutils would read a twelve.
    tex = re.sub(r"(frac)(\d)(\d)", r"\1{\2}{\3}", formula.astext().strip())
    try:
        mathml = tex2mathml(tex, as_block=isinstance(formula, nodes.math_block))
        mathml = mathml.replace("<mo>&ApplyFunction;", '<mo class="of">&ApplyFunction;')
        # A norm's bars would grow to the height of any sum beside them.
        page.body.append(re.sub(r"<mo[^>]*>‖", '<mo stretchy="false">‖', mathml))
    except MathError as error:
        logging.getLogger(__name__).warning("In %r: %s", formula.astext(), error, location=formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
