"""This package says where the elements are, and how they respond to a wave from each direction.

`geometry` has the ideal arrays and their steering vectors. `response_table` has arrays that are
known by measurement instead. `aperture` adds what the search for arrivals needs: a grid of
directions, derivatives and grating lobes.
"""
