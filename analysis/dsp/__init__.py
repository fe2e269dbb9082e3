"""This package holds the signal processing that the rest of the project shares.

`delay` shifts samples in time and in frequency, and `peaks` finds a periodogram's maxima off the
grid. `noise` and `independence` measure a recording's noise level and how far apart its samples are
independent. `observation` checks and whitens the snapshots that estimators get.
"""
