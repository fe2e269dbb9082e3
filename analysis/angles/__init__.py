"""Estimators of the interferers' phase shifts, one a file."""
