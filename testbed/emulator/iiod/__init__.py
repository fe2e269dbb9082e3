"""The emulator as an Analog Devices board, spoken to over the iiod protocol."""
