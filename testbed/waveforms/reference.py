"""This module makes the calibration reference, and sets the level of every signal sent."""

import hashlib

import numpy as np

from analysis.numerics import ComplexArray

#: The amplitude of one subcarrier as transmitted, which keeps the peaks below full scale.
TRANSMIT_LEVEL = 0.2
#: In cycles per sample. The reference leaves the band's edges to the radio's filters.
REFERENCE_EDGE = 0.45


def reference_sequence() -> ComplexArray:
    """Return what our own transmitters loop for calibration: a comb over 90% of the band.

    No tooth has a partner at minus its frequency, so the signal is exactly circular, and a
    receiver's IQ image falls between the teeth.
    """
    size = 2048
    bins = np.fft.fftfreq(size, 1 / size).astype(int)
    teeth = (bins != 0) & (np.abs(bins) < REFERENCE_EDGE * size) & ((bins % 2 == 1) == (bins > 0))
    codes = np.frombuffer(hashlib.shake_128(b"sdr-testbed reference").digest(size), np.uint8)
    signal = np.fft.ifft(teeth * np.exp(2j * np.pi * codes / 256))
    return np.asarray(TRANSMIT_LEVEL * signal / signal.std(), dtype=np.complex64)
