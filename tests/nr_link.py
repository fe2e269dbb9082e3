"""NR slots through fading channels, in the frequency domain, for tests and benchmarks."""

import csv

import numpy as np

from analysis.numerics import complex_normal

SINUSOIDS = 16


def tdl_profile(data, model):
    """The delays in seconds and the powers of a TS 38.104 profile."""
    with (data / "nr" / "tables" / "tdl.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["model"] == model]
    delays_s = np.array([1e-9 * float(row["delay_ns"]) for row in rows])
    return delays_s, np.array([10 ** (float(row["power_db"]) / 10) for row in rows])


def fading(rng, elements, blocks, profile, doppler_hz=0.0, spacing_hz=30e3):
    """(elements, 14, 12 * blocks) of unit mean power: Rayleigh taps with Clarke's spectrum."""
    delays_s, powers = map(np.asarray, profile)
    times_s = np.arange(14) * 1e-3 / 14 * 15e3 / spacing_hz
    shape = elements, len(delays_s), SINUSOIDS
    shifts_hz = doppler_hz * np.cos(rng.uniform(0, 2 * np.pi, shape))
    turns = np.exp(2j * np.pi * shifts_hz[..., None] * times_s)
    taps = np.einsum("eps,epst->etp", complex_normal(rng, *shape), turns)
    taps *= np.sqrt(powers / powers.sum() / SINUSOIDS)
    return taps @ np.exp(-2j * np.pi * np.outer(delays_s, spacing_hz * np.arange(12 * blocks)))


def sent_slot(rng, layout, slot=3):
    return layout.grid(slot, rng.integers(2, size=layout.coder.size))


def received(rng, layout, channel, snr_db, slot=3):
    """The grid of a slot with a random payload, in noise of unit power."""
    grid = 10 ** (snr_db / 20) * channel * sent_slot(rng, layout, slot)
    return grid + complex_normal(rng, *grid.shape)
