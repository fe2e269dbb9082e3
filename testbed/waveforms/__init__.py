"""This package holds what the user sends. Each folder is one waveform, found by its name.

`base.py` says what a waveform must do, and `testbed.config.waveforms` what its folder holds.
"""
