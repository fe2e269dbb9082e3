"""This package says how well an estimator did, and how sure that figure is.

`intervals` gives means with their 95% intervals, from sums that `batches` keeps in fixed memory.
Frames that share a scene are not independent, so `scenes` counts a capture's scenes, with the
correlation lengths of `correlation`. `theory` has the closed forms to compare with.
"""
