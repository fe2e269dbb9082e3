"""This package takes frames from a radio to a file, and checks the reference between them."""
