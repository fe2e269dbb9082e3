"""This package serves the emulator as an Analog Devices board, over the iiod protocol."""
