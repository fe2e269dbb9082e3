"""This package calibrates the elements and the receive chains of a hybrid array.

`elements` measures every element through the analog weights, by comparing chains. Where no two
chains can be compared, or the array takes only a codebook, it turns to `powers`, which rests on
`readings`, `retrieval` and `noise`. `assembly` makes a calibration of what either found. `chains`
splits that into the receive chains and the analog stage, and tracks the chains during a capture.
"""
