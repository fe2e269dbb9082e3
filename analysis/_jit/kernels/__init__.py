"""This package is the linear algebra of compiled code. At our sizes, LAPACK is mostly overhead.

A `max(index, 0)` before a loop tells the compiler that the index does not count from the end, which
it would otherwise check at every access.
"""
