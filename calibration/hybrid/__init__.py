"""Calibrating the elements and the receive chains of a hybrid array."""
