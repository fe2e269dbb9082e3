"""This package holds the compiler, its cache and its linear algebra. See docs/compiled-code.md.

Only the atomic-norm solver, the insides of `auto` and the LDPC decoder may use it.
"""
