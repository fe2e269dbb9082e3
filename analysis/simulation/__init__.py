"""This package draws scenes and channels at random, for sweeps and for the emulator.

`scene` is the paper's model, which is flat in frequency. `channels` has the frequency-selective
models, and a radio cell that is made of them. `montecarlo` turns either into a sweep's trials.
"""
