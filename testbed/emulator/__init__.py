"""The emulator models an array, the signals around it and its front end, sample by sample."""
