"""Estimating as frames arrive: from a radio, a replay, or a file that is still growing."""
