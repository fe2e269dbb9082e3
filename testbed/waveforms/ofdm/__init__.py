"""Our own OFDM frame, which is the default waveform."""
