"""This package runs experiments of many points, each calibrated, captured and analyzed in turn."""
