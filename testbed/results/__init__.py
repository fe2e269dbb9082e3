"""One tally and one summary, for a capture, a live run and a sweep."""
