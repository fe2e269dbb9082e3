"""This package shows results to people: as text for a terminal, as figures and as HTML pages."""
