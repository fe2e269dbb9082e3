"""Seeded recordings, sound and damaged, for the check of the samples' health."""

import numpy as np

from analysis.health.monitor import Monitor
from analysis.numerics import complex_normal

LENGTH = 32768


def arrival(elements, angle_deg, level_db, signal):
    phases = np.pi * np.arange(elements)[:, None] * np.sin(np.radians(angle_deg))
    return 10 ** (level_db / 20) * np.exp(-1j * phases) * signal


def plain(rng, elements=4, angle_deg=25, level_db=25, length=LENGTH):
    """One noise-like plane wave on a half-wave line, in unit noise."""
    source = arrival(elements, angle_deg, level_db, complex_normal(rng, length))
    return source + complex_normal(rng, elements, length)


def sound_scene(rng, length=LENGTH):
    """Up to three sources: tones or noise; steady, in bursts or stepping; moving, or with echoes.

    Half of the scenes are filtered, and half are quantized coarsely.
    """
    elements, time = int(rng.choice([2, 3, 4, 8])), np.arange(length)
    samples = complex_normal(rng, elements, length)
    for _ in range(rng.integers(4)):
        signal = complex_normal(rng, length)
        if rng.random() < 0.4:
            cycles = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.5), np.log(length / 2)))
            signal = np.exp(2j * np.pi * (cycles * time / length + rng.random()))
        if rng.random() < 0.6:
            period = np.exp(rng.uniform(np.log(200), np.log(2 * length)))
            is_on = (time / period + rng.random()) % 1 < rng.uniform(0.1, 0.9)
            signal = signal * np.where(is_on, 1, rng.choice([0, 0, 0.5]))
        angle = rng.uniform(-60, 60) + (rng.random() < 0.2) * rng.uniform(-30, 30) * time / length
        level = rng.uniform(-5, 45)
        samples += arrival(elements, angle, level, signal)
        if rng.random() < 0.3:
            echo = np.roll(signal, rng.integers(1, 40))
            samples += arrival(elements, rng.uniform(-60, 60), level - rng.uniform(0, 10), echo)
    if rng.random() < 0.5:
        band = np.abs(np.fft.fftfreq(length)) < rng.uniform(0.05, 0.4)
        samples = np.fft.ifft(np.fft.fft(samples) * band) / np.sqrt(band.mean())
    return np.rint(samples * rng.uniform(0.7, 20)) if rng.random() < 0.5 else samples


def check(samples, frame=16384, layout="recording"):
    """Return the damage in (channels, L) samples, which are streamed in frames."""
    monitor = Monitor(np.ones(len(samples), dtype=bool), samples.shape[1], layout, 1)
    for start in range(0, samples.shape[1], frame):
        monitor.add(samples[:, start : start + frame].astype(np.complex64), start)
    return monitor.result()
