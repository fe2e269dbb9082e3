"""What the user sends. Each folder here is one waveform, and is found by its name.

`base.py` says what a waveform must do, and `testbed.config.waveforms` what its folder holds.
"""
