"""This package adds up the scores, and holds the results of every command that compares them."""
