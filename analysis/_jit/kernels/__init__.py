"""Linear algebra for compiled code. On matrices this small, LAPACK is mostly overhead.

A `max(index, 0)` before a loop tells the compiler that the index does not count from the end, which
it would otherwise check at every access.
"""
