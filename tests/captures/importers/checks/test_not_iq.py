"""Real channels, decibels and one packet's CSI are named, and ordinary samples are not."""

import numpy as np
import pytest
from scipy.io import wavfile

from analysis.numerics import complex_normal
from captures import CaptureError
from tests.captures.importers.checks.scenes import SIGNALS, scene
from tests.captures.samples import components, read


def told(path, **options):
    return " ".join(read(path, **options)[1].notices)


@pytest.mark.parametrize("step_rad", [0, 1.3, 2.5])
@pytest.mark.parametrize("is_tone", [True, False])
def test_real_channels_are_named(rng, tmp_path, step_rad, is_tone):
    band = np.fft.ifft(complex_normal(rng, 4096) * (np.abs(np.fft.fftfreq(4096)) < 0.05)) * 200
    signal = (1 if is_tone else band) * np.exp(2j * np.pi * 0.23 * np.arange(4096))
    real = np.outer(signal, np.exp(1j * step_rad * np.arange(4))).real
    real = 0.1 * real + rng.normal(0, 0.01, real.shape)
    wavfile.write(tmp_path / "a.wav", 48000, real)
    np.savez(tmp_path / "a.npz", **{f"ch{n}": column for n, column in enumerate(real.T)})
    for path in tmp_path.iterdir():
        assert "real channels" in told(path)


def test_decibels_and_polar_values_are_named(rng, tmp_path):
    samples = 0.1 * complex_normal(rng, 200, 2)
    levels, path = 20 * np.log10(np.abs(samples)), tmp_path / "a.csv"
    for first in (levels, np.abs(samples)):
        np.savetxt(path, np.stack([first, np.angle(samples)], axis=-1).reshape(200, 4))
        assert "decibels, or magnitudes and phases" in told(path)
    np.savetxt(path, np.tile(levels, 2), header="A B C D\ndBm dBm dBm dBm")
    np.savez(tmp_path / "a.npz", **{f"rx{n}_db": levels[:, n % 2] for n in range(4)})
    for path in tmp_path.iterdir():
        with pytest.raises(CaptureError, match="does not hold I and Q"):
            read(path)


@pytest.mark.parametrize(("elements", "subcarriers"), [(3, 30), (4, 56), (64, 100), (8, 1200)])
def test_one_packet_of_csi_is_named(rng, tmp_path, elements, subcarriers):
    steering = np.exp(1j * np.outer(np.arange(elements), [0.5, -1.8, 2.4])) * [1, 0.4, 0.3]
    echoes = np.exp(-2j * np.pi * np.outer([0, 1.5, 4], np.linspace(0, 1, subcarriers)))
    noise = 0.02 * complex_normal(rng, elements, subcarriers)
    np.save(tmp_path / "a.npy", 0.1 * (steering @ echoes + noise))
    assert "CSI" in told(tmp_path / "a.npy", element_axis=0)


@pytest.mark.parametrize("signal", SIGNALS)
def test_ordinary_samples_get_no_warning(rng, tmp_path, signal):
    for length in (256, 4096):
        for snr_db in (0, 15, 40):
            samples = 0.1 * scene(rng, signal, 4, snr_db, length)
            wavfile.write(tmp_path / "a.wav", 48000, components(samples.T, "<f4"))
            assert told(tmp_path / "a.wav") == ""
