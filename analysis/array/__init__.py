"""Where the elements are, and how the array answers a wave from each direction."""
