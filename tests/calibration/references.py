"""These helpers simulate a reference on six channels with known gains and delays."""

import numpy as np

from analysis.numerics import complex_normal
from calibration import Setup

CARRIER_HZ = 2.4e9
SETUP = Setup(6, 0.05, CARRIER_HZ, 1e6)
GAINS = np.array([1, 0.7j, -1.4, 0.9 * np.exp(2j), 1.1 * np.exp(-0.4j), 0.8])
DELAYS = np.array([0, 0.3, -7.6, 18.25, 2.0, -0.5])


def reference(rng, kind="noise", angle_deg=0, gains=GAINS, delays=DELAYS, snr_db=20, length=8000):
    """Return samples made without the product: a long periodic signal, delayed and then cut.

    kind: "noise", or the FFT bin of a tone.
    """
    size = 2 * length
    spectrum = np.fft.fft(complex_normal(rng, size))
    if kind != "noise":
        spectrum = size * (np.arange(size) == kind)
    late = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size)))
    path = np.arange(len(gains)) * 0.05 * np.sin(np.radians(angle_deg)) * CARRIER_HZ / 299792458
    signal = (gains * np.exp(-2j * np.pi * path))[:, None] * np.fft.ifft(spectrum * late)[
        :, :length
    ]
    return signal + 10 ** (-snr_db / 20) * complex_normal(rng, len(gains), length)
