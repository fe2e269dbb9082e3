"""Signal processing that the rest shares: delays, peaks, noise levels and whitening."""
