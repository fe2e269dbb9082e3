"""This package checks the health of raw samples, be they a reference, a capture or a recording.

`monitor` is the way in. It has `values` test every sample, and `constant` look for a DC offset.
`timing` and `gains` compare the channels in short probes. `faults` holds what was found, and mends
the samples. docs/health.md gives each test's false-alarm rate.
"""
