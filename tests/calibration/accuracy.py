"""This helper compares calibration errors with the Cramér-Rao bound, for a test and a benchmark."""

import numpy as np

import calibration
from analysis.numerics import complex_normal


def accuracy(elements, snr_db, length, trials):
    """Return, by quantity, the rms error over the bound and the 95% interval's coverage.

    The reference is a white sequence. The bound is that for a *known* waveform, which the
    calibration is not told: for channel n alone, var(phase) = var(log gain) = 1 / (2 L snr_n),
    and var(delay) is that over (2 pi)^2 / 12. Errors are relative to channel 0, so two add.
    """
    rng = np.random.default_rng([elements, snr_db])
    setup = calibration.Setup(elements, 0.005, 28e9, 1e6)
    over_bound, covered = {}, {}
    for _ in range(trials):
        gains = 10 ** (rng.normal(0, 1, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))
        delays = np.append(0, rng.uniform(-20, 20, elements - 1))
        spectrum = np.exp(2j * np.pi * rng.random(2 * length))
        late = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(2 * length)))
        clean = gains[:, None] * np.fft.ifft(spectrum * late, norm="ortho")[:, :length]
        noise = 10 ** (-snr_db / 20) * complex_normal(rng, elements, length)
        samples = clean + noise + 0.5 * complex_normal(rng, elements, 1)
        found = calibration.measure(samples, setup, calibration.Placement())

        alone = 1 / (2 * length * 10 ** (snr_db / 10) * np.abs(gains) ** 2)
        bound, ratio = np.sqrt(alone + alone[0]), found.gain * gains[0] / gains
        for name, error, unit in (
            ("gain_db", 20 * np.log10(np.abs(ratio)), 20 / np.log(10)),
            ("phase_deg", np.angle(ratio, deg=True), 180 / np.pi),
            ("delay_samples", found.delay_samples - delays, np.sqrt(12) / (2 * np.pi)),
        ):
            over_bound.setdefault(name, []).append((error / (unit * bound))[1:])
            covered.setdefault(name, []).append((abs(error) <= 1.96 * found.uncertainty[name])[1:])
    return (
        {name: float(np.sqrt(np.mean(np.square(values)))) for name, values in over_bound.items()},
        {name: float(np.mean(values)) for name, values in covered.items()},
    )
