"""Scenes and channels that are drawn at random, for sweeps and for the emulator."""
