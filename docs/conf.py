"""This file configures Sphinx, which `make docs` runs. The site needs no network and no server."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project = "sdr-testbed"
extensions = ["myst_parser", "sphinx.ext.autodoc", "docstrings", "formulas", "pages"]
highlight_language = "text"
smartquotes = False  # It would turn a flag's two hyphens into a dash.

myst_enable_extensions = ["deflist", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4  # They are named as on GitHub.

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the shapes and the units.
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_sphinx/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A browser does not let a local page read the others.
