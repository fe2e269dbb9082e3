"""Hybrid arrays: a digital array seen through known weights, y = W^H n, one W for each dwell."""
