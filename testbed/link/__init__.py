"""The user's waveform: making it, finding it, and taking it out of the samples."""
