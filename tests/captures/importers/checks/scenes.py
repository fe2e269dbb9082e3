"""These ordinary signals are what the checks must not refuse."""

import numpy as np

from analysis.numerics import complex_normal

SIGNALS = ["tone", "noise", "ofdm", "looped", "pulses", "offset"]


def scene(rng, signal, elements, snr_db, length=4096):
    """Return (elements, length) of one source in noise, at broadside or at a random angle."""
    time, symbols = np.arange(length), np.exp(0.5j * np.pi * rng.integers(4, size=length))
    carriers = symbols.reshape(-1, 256) * (np.abs(np.fft.fftfreq(256)) < 0.15)
    ofdm = 29 * np.fft.ifft(carriers).ravel()
    wave = {
        "tone": np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * time),
        "noise": complex_normal(rng, length),
        "ofdm": ofdm,
        "looped": ofdm[time % 256],
        "pulses": symbols[time // elements],
        "offset": np.ones(length) * (1 + 1j),
    }[signal]
    steering = np.exp(1j * rng.choice([0, rng.uniform(-3, 3)]) * np.arange(elements))
    return np.outer(steering, wave) + 10 ** (-snr_db / 20) * complex_normal(rng, elements, length)
