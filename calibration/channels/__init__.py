"""Measuring each channel's gain, delay, IQ imbalance and noise from one reference."""
