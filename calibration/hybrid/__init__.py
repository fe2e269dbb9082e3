"""This package calibrates the elements and the receive chains of a hybrid array.

`elements` measures every element through the analog weights. `chains` splits the result into its
two levels, the receive chains and the analog stage, and tracks the chains during a capture.
"""
