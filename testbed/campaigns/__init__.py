"""Experiments of many points, each of which is calibrated, captured and analyzed in turn."""
