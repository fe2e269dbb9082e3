"""This package fits a grid's wiring, positions and coupling to references at several angles.

`combine` is the way in: it makes one calibration from several, and judges whether they agree.
`wiring` proposes which element feeds each channel. For one wiring, `manifold_fit` iterates to the
gains, positions and coupling, and `posterior` solves each of its linear steps. If the references
come from different sessions, `sessions` first brings them to the same channel phases.
Each of two `polarizations` is fitted by itself.
"""
