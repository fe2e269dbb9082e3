"""Guessing what a file holds from its content, and noticing a wrong guess."""
